import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Check, Field, Form } from '../parts/controls.tsx';
import { Problem } from '../parts/layout.tsx';
import { signIn } from '../state/api.ts';

export function SignIn({ reason }: { reason: string | undefined }): VNode {
  const [key, setKey] = useState('');
  const [isRemembered, setRemembered] = useState(false);
  function submit(): void {
    if (!/^[ -~]+$/.test(key.trim()))
      throw new Error('That is not a key. Check that all of it, and nothing else, was pasted.');
    signIn(key.trim(), isRemembered);
  }
  return (
    <main class="sign-in card">
      <h1 class="brand">Heddle</h1>
      <Problem>{reason}</Problem>
      <Form submit="Sign in" does={submit}>
        <Field
          label="Key"
          type="password"
          required
          value={key}
          onChange={setKey}
          hint="The root key, or one that was issued to you. heddle dev prints one."
        />
        <Check label="Remember it on this device" value={isRemembered} onChange={setRemembered} />
      </Form>
    </main>
  );
}
