import { createContext, use, useEffect, useEffectEvent } from 'react';
import { useLocation, useNavigate } from 'react-router';

/** What a form starts with, by field name. */
export type Presets = Partial<Record<string, string>>;
export const PresetsContext = createContext<Presets>({});
export const usePreset = (field: string) => use(PresetsContext)[field];

/** Kept here and not in the address, so that no link from outside can fill in a form, and a reload opens nothing. */
let waiting: { id: number; title: string; presets: Presets } | undefined;
let lastId = 0;

/** Goes to a page, and presses the button there that has this title. */
export function useShortcut() {
  const navigate = useNavigate();
  return (path: string, title: string, presets: Presets) => {
    waiting = { id: ++lastId, title, presets };
    void navigate(path, { state: waiting.id });
  };
}

/** Calls `press` once, if a shortcut has led to this page for the button with this title. */
export function useShortcutTarget(title: string, press: (presets: Presets) => void): void {
  const id: unknown = useLocation().state;
  const onArrival = useEffectEvent(press);
  useEffect(() => {
    if (!waiting || waiting.id !== id || waiting.title !== title) return;
    const { presets } = waiting;
    waiting = undefined;
    onArrival(presets);
  }, [id, title]);
}
