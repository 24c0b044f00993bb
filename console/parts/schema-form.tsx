/** A form for a JSON Schema. Each plain property gets a control, and anything else is typed as JSON. */
import type { VNode } from 'preact';
import { inWords, readJson, showJson } from '../format.ts';
import { Field, type FieldProps } from './controls.tsx';

export interface Schema {
  readonly type?: unknown;
  readonly title?: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly enum?: readonly unknown[];
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
}

/** As typed, by property. A schema without properties has one text, under the empty name. */
export type Texts = Readonly<Record<string, string>>;

const choicesOf = (schema: Schema): readonly unknown[] | undefined =>
  schema.enum ?? (schema.type === 'boolean' ? [true, false] : undefined);

export function readParams({ properties }: Schema, texts: Texts): unknown {
  if (!properties) return readJson(texts[''] ?? '', 'The input') ?? {};
  const entries = Object.entries(properties).flatMap(([name, schema]) => {
    const text = Object.hasOwn(texts, name) ? texts[name] : '';
    if (!text) return [];
    if (schema.type === 'string' && !schema.enum) return [[name, text]];
    return [[name, /^(number|integer)$/.test(String(schema.type)) ? Number(text) : readJson(text, name)]];
  });
  return Object.fromEntries(entries);
}

function controlFor(schema: Schema): Partial<FieldProps> {
  const placeholder = typeof schema.default === 'string' ? schema.default : showJson(schema.default);
  const choices = choicesOf(schema)?.map((each) => [JSON.stringify(each), String(each)] as const);
  if (choices) return { options: [['', placeholder ? `Default (${placeholder})` : 'Not set'], ...choices] };
  if (schema.type === 'string') return { placeholder };
  return /^(number|integer)$/.test(String(schema.type))
    ? { type: 'number', placeholder }
    : { rows: 4, placeholder: placeholder || 'JSON' };
}

interface SchemaFormProps {
  readonly schema: Schema;
  readonly texts: Texts;
  readonly errors: readonly { field: string; message: string }[];
  readonly onChange: (texts: Texts) => void;
}

export function SchemaForm({ schema: { properties, required }, texts, errors, onChange }: SchemaFormProps): VNode {
  return (
    <div class="fields">
      {Object.entries<Schema>(properties ?? { '': { title: 'Input' } }).map(([name, schema]) => (
        <Field
          key={name}
          label={schema.title ?? inWords(name.replaceAll(/([a-z])([A-Z])/g, '$1 $2'))}
          hint={schema.description}
          error={errors.find(({ field }) => field.split(/[.[]/)[0] === name)?.message}
          required={required?.includes(name) && schema.default === undefined}
          value={Object.hasOwn(texts, name) ? texts[name] : ''}
          onChange={(text) => onChange({ ...texts, [name]: text })}
          {...controlFor(schema)}
        />
      ))}
    </div>
  );
}
