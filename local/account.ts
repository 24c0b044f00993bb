/** fauxqs and dynalite both assume this account. */
export const ACCOUNT_ID = '000000000000';
export const REGION = 'us-east-1';

/** The access key id of outside producers. It may do anything. */
export const OUTSIDE_KEY_ID = 'local';

export const arnOf = (service: string, resource: string): string =>
  `arn:aws:${service}:${REGION}:${ACCOUNT_ID}:${resource}`;

/** What follows the last `:` or `/` of an ARN or a queue URL. */
export const nameIn = (address: string): string => address.split(/[:/]/).at(-1) ?? '';
