import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { javascriptLanguage } from '@codemirror/lang-javascript';
import { bracketMatching, indentOnInput, syntaxHighlighting } from '@codemirror/language';
import { EditorView, keymap, lineNumbers } from '@codemirror/view';
import { classHighlighter } from '@lezer/highlight';

const theme = EditorView.theme({
  '.cm-scroller': { font: '13px/1.6 var(--mono)', minHeight: '200px' },
  '.cm-content': { caretColor: 'var(--text)' },
  '.cm-gutters': { background: 'var(--sunken)', color: 'var(--muted)', border: 'none' },
  '&.cm-focused': { outline: 'none' },
  '.tok-keyword': { color: 'var(--busy)' },
  '.tok-string, .tok-string2': { color: 'var(--good)' },
  '.tok-number, .tok-bool': { color: 'var(--warn)' },
  '.tok-comment': { color: 'var(--muted)' },
});

/** Chromium would type over a selection with an inline style, which the policy forbids. */
const typingOver = EditorView.domEventHandlers({
  beforeinput({ inputType, data }, view) {
    if (inputType !== 'insertText' || data === null || view.state.selection.main.empty) return false;
    view.dispatch(view.state.replaceSelection(data), { userEvent: 'input.type', scrollIntoView: true });
    return true;
  },
});

/** In a shadow root CodeMirror adopts its styles, where in the document it would add a tag that the policy forbids. */
export function mountEditor(host: Element, label: string, doc: string, onChange: (text: string) => void): () => void {
  const root = host.attachShadow({ mode: 'open' });
  const view = new EditorView({
    doc,
    root,
    parent: root,
    extensions: [
      theme,
      typingOver,
      lineNumbers(),
      history(),
      indentOnInput(),
      bracketMatching(),
      javascriptLanguage,
      syntaxHighlighting(classHighlighter),
      keymap.of([...defaultKeymap, ...historyKeymap]),
      EditorView.contentAttributes.of({ 'aria-label': label }),
      EditorView.updateListener.of(({ docChanged, state }) => docChanged && onChange(state.doc.toString())),
    ],
  });
  return () => view.destroy();
}
