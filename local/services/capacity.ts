/** dynalite reports a table's own capacity. What the indexes would add is worked out here, by DynamoDB's rules. */
type Item = Readonly<Record<string, unknown>> | undefined;

export interface IndexDefinition {
  readonly KeySchema: readonly { AttributeName: string }[];
  readonly Projection: { readonly NonKeyAttributes?: readonly string[] };
}

/** One unit to add, remove or alter an entry, and two to move it. Every entry of Heddle's indexes is under 1 KB. */
export function indexWriteUnits(indexes: readonly IndexDefinition[], before: Item, after: Item): number {
  const differs = (name: string): boolean => JSON.stringify(before?.[name]) !== JSON.stringify(after?.[name]);
  return indexes.reduce((units, { KeySchema, Projection }) => {
    const keys = KeySchema.map(({ AttributeName }) => AttributeName);
    const entries = [before, after].filter((item) => keys.every((key) => item?.[key] !== undefined)).length;
    if (entries < 2 || keys.some(differs)) return units + entries;
    return units + Number(Projection.NonKeyAttributes?.some(differs) ?? false);
  }, 0);
}
