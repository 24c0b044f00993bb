import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { useLoad } from '../state/data.ts';
import type { FieldProps } from './controls.tsx';
import { Problem } from './layout.tsx';

/** The editor is larger than all the rest, so it is fetched only here. */
export function CodeEditor({ label, value = '', onChange }: FieldProps): VNode {
  const host = useRef<HTMLDivElement>(null);
  const { value: editor, error } = useLoad('editor', () => import('./editor.ts'));
  useEffect(() => (host.current ? editor?.mountEditor(host.current, label, value, onChange) : undefined), [editor]);
  return (
    <>
      <Problem>{error && 'The editor could not be loaded. Reload the page.'}</Problem>
      <div class="editor" ref={host} />
    </>
  );
}
