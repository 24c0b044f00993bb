/** The SDK waits for ever by default, which would turn one dead socket into a function timeout. */
export const CLIENT_CONFIG = {
  requestHandler: { connectionTimeout: 3000, requestTimeout: 8000, throwOnRequestTimeout: true },
} as const;
