import { Button } from '@mantine/core';
import { useRef } from 'react';
import { Action } from '../parts/dialog.js';
import { FieldError } from '../parts/field-errors.js';
import { HiddenField } from '../parts/fields.js';
import { Hint, Notice } from '../parts/layout.js';
import { downloadBlob } from '../service/files.js';
import { useSession } from '../service/login.js';
import { fetchFile } from '../service/queries.js';

export function TakeBackup() {
  const { status } = useSession();
  const taken = useRef<File>(null);
  return (
    <Action
      route="backup"
      label="Take a backup"
      input={(form) => {
        const passphrase = form.text('passphrase');
        if (passphrase !== form.text('again'))
          throw new FieldError('again', 'The two passphrases differ. Type them again.');
        return { passphrase };
      }}
      perform={async (request) => {
        const name = `keyroom-${new Date().toISOString().slice(0, 19).replace(/[T:]/g, '-')}.backup`;
        taken.current = new File([await fetchFile('backup', request)], name, { type: 'application/octet-stream' });
        downloadBlob(taken.current, name);
        return {};
      }}
      result={() => taken.current && <Taken file={taken.current} />}
    >
      <Hint>
        To restore it you will need this passphrase
        {status.shares && ` and ${status.shares.threshold} of today's shares`}
        {status.custody === 'pkcs11' && ' and the token, or a clone of it'}. Keep the passphrase apart from the file.
      </Hint>
      <HiddenField name="passphrase" label="Passphrase" description="At least 12 characters." />
      <HiddenField name="again" label="Repeat the passphrase" />
    </Action>
  );
}

function Taken({ file }: { file: File }) {
  return (
    <>
      <Notice tone="warn">
        Keyroom now counts this backup as taken. Check that your browser has saved {file.name}, and move it off this
        computer.
      </Notice>
      <Button variant="default" onClick={() => downloadBlob(file, file.name)}>
        Save it again
      </Button>
    </>
  );
}
