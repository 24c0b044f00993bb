import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useId, useState } from 'preact/hooks';
import { inWords } from '../format.ts';
import { useAction, useSettled } from '../state/data.ts';
import { useQuery } from '../state/navigation.ts';
import { createStore } from '../state/store.ts';
import { Problem, type Parent } from './layout.tsx';

export const toast = createStore<{ text: string; isBad?: boolean } | undefined>(undefined);

interface ActionProps extends Parent {
  /** If it gives text, that is shown. */
  readonly does: () => Promise<unknown>;
  readonly asks?: string;
  readonly look?: 'primary' | 'danger';
}

export function Action({ does, asks, look, children }: ActionProps): VNode {
  const { run, isBusy } = useAction();
  const work = (): Promise<void> =>
    does().then(
      (text) => toast.set(typeof text === 'string' ? { text } : undefined),
      (error: Error) => toast.set({ text: error.message, isBad: true }),
    );
  return (
    <button type="button" class={look} aria-busy={isBusy} onClick={() => (!asks || confirm(asks)) && run(work)}>
      {children}
    </button>
  );
}

export function Form({
  submit,
  does,
  more,
  children,
}: Parent & { submit: string; does: () => unknown; more?: ComponentChildren }): VNode {
  const { run, isBusy, error } = useAction();
  return (
    <form onSubmit={(event) => (event.preventDefault(), run(does))}>
      {children}
      <Problem>{error}</Problem>
      <div class="row">
        <button class="primary" aria-busy={isBusy}>
          {submit}
        </button>
        {more}
      </div>
    </form>
  );
}

export interface FieldProps {
  readonly label: string;
  readonly value: string | undefined;
  readonly onChange: (value: string) => void;
  readonly hint?: string | undefined;
  readonly error?: string | undefined;
  readonly required?: boolean | undefined;
  readonly placeholder?: string | undefined;
  readonly type?: 'text' | 'password' | 'number' | 'time' | 'date' | 'search';
  /** Makes it a text area of this height. */
  readonly rows?: number;
  readonly isWide?: boolean;
  /** Makes it a choice. A pair is a value and its label. */
  readonly options?: readonly (string | readonly [string, string])[];
}

export function Field({
  label,
  value = '',
  onChange,
  hint,
  error,
  required,
  placeholder,
  type = 'text',
  rows,
  isWide,
  options,
}: FieldProps): VNode {
  const id = useId();
  const common = {
    id,
    value,
    required,
    'aria-invalid': error ? true : undefined,
    'aria-describedby': `${id}-hint`,
    onInput: (event: Event) => onChange((event.target as HTMLInputElement).value),
  };
  const choices = options?.map((each) => (typeof each === 'string' ? [each, each] : each));
  return (
    <div class={rows || isWide ? 'field wide' : 'field'}>
      <label for={id}>{label}</label>
      {choices ? (
        <select {...common}>
          {choices.map(([each, text]) => (
            <option key={each} value={each}>
              {text}
            </option>
          ))}
        </select>
      ) : rows ? (
        <textarea {...common} rows={rows} placeholder={placeholder} spellcheck={false} />
      ) : (
        <input
          {...common}
          type={type as 'text'}
          placeholder={placeholder}
          step={type === 'number' ? 'any' : undefined}
          autocomplete="off"
        />
      )}
      {(error ?? hint) && (
        <small id={`${id}-hint`} class={error ? 'bad' : 'muted'}>
          {error ?? hint}
        </small>
      )}
    </div>
  );
}

export const Check = ({
  label,
  value,
  onChange,
}: {
  label: string;
  value: boolean;
  onChange: (value: boolean) => void;
}): VNode => (
  <label class="check">
    <input type="checkbox" checked={value} onChange={(event) => onChange(event.currentTarget.checked)} /> {label}
  </label>
);

export type Bind<Values> = (name: keyof Values) => Pick<FieldProps, 'value' | 'onChange'>;

/** A form's values as text, and the props that tie a field to one of them. */
export function useFields<Values extends Record<string, string>>(initial: Values): [Values, Bind<Values>] {
  const [values, setValues] = useState(initial);
  return [
    values,
    (name) => ({ value: values[name], onChange: (value) => setValues((last) => ({ ...last, [name]: value })) }),
  ];
}

/** A field that is part of the address. */
export function Filter({
  name,
  label,
  options,
  placeholder,
}: {
  name: string;
  label: string;
  options?: readonly string[];
  placeholder?: string;
}): VNode {
  const [{ [name]: current = '' }, change] = useQuery();
  const [text, setText] = useState(current);
  const settled = useSettled(text, options ? 0 : 300);
  useEffect(() => setText(current), [current]);
  useEffect(() => void (settled !== current && change({ [name]: settled, cursor: undefined })), [settled]);
  const choices = options && [['', 'Any'] as const, ...options.map((each) => [each, inWords(each)] as const)];
  return (
    <Field label={label} type="search" value={text} onChange={setText} options={choices} placeholder={placeholder} />
  );
}
