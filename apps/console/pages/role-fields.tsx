import { useState, type ReactNode } from 'react';
import type { Role } from '#api';
import { Checks, options, Pick } from '../parts/fields.js';
import { usePreset } from '../parts/shortcut.js';
import { useSession } from '../service/login.js';

interface RoleProps {
  offered: readonly Role[];
  held?: readonly Role[];
  merchant?: string | null;
  /** More fields for the merchant role. */
  children?: ReactNode;
}

/** The roles of a user or token. What only a merchant has is asked for once that role is ticked. */
export function RoleFields({ offered, held = [], merchant, children }: RoleProps) {
  const { may } = useSession();
  const preset = usePreset('roles');
  const [ticked, setTicked] = useState<string[]>(preset ? [preset] : [...held]);
  return (
    <>
      <Checks name="roles" label="Roles" of={options(offered)} checked={ticked} onChange={setTicked} />
      {ticked.includes('merchant') && (
        <>
          {may('listMerchants') && (
            <Pick name="merchant" label="For the merchant" route="listMerchants" initial={merchant} />
          )}
          {children}
        </>
      )}
    </>
  );
}
