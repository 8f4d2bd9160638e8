import { Button, Group, Modal, Stack } from '@mantine/core';
import { createContext, use, useLayoutEffect, useRef, useState, type ReactNode } from 'react';
import { useLocation, useNavigate } from 'react-router';
import type { AnswerOf, RouteName } from '#api';
import { useSession } from '../service/login.js';
import { refresh } from '../service/queries.js';
import { Form, type FormProps } from './form.js';
import { PresetsContext, useShortcutTarget, type Presets } from './shortcut.js';

interface Dialog {
  title: string;
  body: ReactNode;
}

const DialogContext = createContext<(dialog: Dialog | null) => void>(() => undefined);
export const useDialog = () => use(DialogContext);

/** Dialogs live above the pages, so that a one-time result stays when the button or row that opened it is removed. */
export function Dialogs({ children }: { children: ReactNode }) {
  const [dialog, show] = useState<Dialog | null>(null);
  const { key } = useLocation();
  const body = useRef<HTMLDivElement>(null);
  // Not useEffect, which may run late and close a dialog that was opened on the new page.
  useLayoutEffect(() => show(null), [key]);
  return (
    <DialogContext value={show}>
      {children}
      <Modal.Root
        opened={dialog !== null}
        // Escape must not lose a secret that is shown once, or the answer to a form that has been sent.
        onClose={() => body.current?.querySelector('[data-secret], [aria-busy=true]') ?? show(null)}
        size="lg"
        closeOnClickOutside={false}
        transitionProps={{ duration: 0 }}
      >
        <Modal.Overlay />
        <Modal.Content>
          <Modal.Header role="none">
            <Modal.Title fw={600}>{dialog?.title}</Modal.Title>
          </Modal.Header>
          <Modal.Body ref={body}>{dialog?.body}</Modal.Body>
        </Modal.Content>
      </Modal.Root>
    </DialogContext>
  );
}

/** The body of a dialog that only shows something. */
export function Outcome({ children }: { children: ReactNode }) {
  const show = useDialog();
  return (
    <Stack gap="sm" tabIndex={-1} ref={focus} data-autofocus style={{ outline: 'none' }}>
      {children}
      <Group justify="flex-end">
        <Button variant="default" onClick={() => show(null)}>
          Done
        </Button>
      </Group>
    </Stack>
  );
}

function focus(element: HTMLElement | null) {
  // When a dialog opens it takes the focus itself; this is for an outcome that replaces a form.
  if (document.activeElement === document.body) element?.focus();
}

/** A change often removes the button that asked for it. The focus then moves to the page. */
function passFocusFrom(element: Element | null) {
  if (document.activeElement === element) document.querySelector('main')?.focus({ preventScroll: true });
}

const passFocusOnRemoval = (button: HTMLButtonElement | null) => () => passFocusFrom(button);

interface ActionProps<Name extends RouteName> extends Omit<FormProps<Name>, 'submit' | 'onDone' | 'onCancel'> {
  label: string;
  title?: string;
  submit?: string;
  look?: 'primary' | 'row';
  /** What to show afterwards; with nothing, the dialog closes. */
  result?: (answer: AnswerOf<Name>) => ReactNode;
  goTo?: (answer: AnswerOf<Name>) => string;
}

/** A button that opens a form for one route. Those who may not call the route do not see it. */
export function Action<Name extends RouteName>({
  label,
  title = label,
  submit = label,
  look,
  result,
  goTo,
  ...form
}: ActionProps<Name>) {
  const show = useDialog();
  const navigate = useNavigate();
  const allowed = useSession().may(form.route);
  useShortcutTarget(title, (presets) => allowed && open(presets));
  if (!allowed) return null;

  function done(answer: AnswerOf<Name>) {
    const outcome = result?.(answer);
    show(outcome ? { title, body: <Outcome>{outcome}</Outcome> } : null);
    void refresh().then(() => requestAnimationFrame(() => passFocusFrom(document.body)));
    if (goTo) void navigate(goTo(answer));
  }
  function open(presets: Presets) {
    const body = (
      <PresetsContext value={presets}>
        <Form {...form} submit={submit} onDone={done} onCancel={() => show(null)} />
      </PresetsContext>
    );
    show({ title, body });
  }
  return (
    <Button
      ref={passFocusOnRemoval}
      variant={look === 'primary' ? 'filled' : look === 'row' ? 'subtle' : 'default'}
      size={look === 'row' ? 'compact-sm' : 'sm'}
      c={form.danger ? 'red' : undefined}
      aria-label={look === 'row' ? title : undefined}
      onClick={() => open({})}
    >
      {label}
    </Button>
  );
}
