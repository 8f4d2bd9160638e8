import { mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Custody } from '#kms/custody/custody';
import { KeyStore } from '#kms/custody/key-store';
import { checkToken } from '#kms/custody/pkcs11/check';
import { softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { Database } from '#kms/database/database';
import { findKey } from '#kms/keys/keys';
import { contract } from './support/custody-contract.js';
import { refusal } from './support/kms.js';
import { describeWithSoftHsm } from './support/softhsm.js';

describe('software custody', () => contract(() => ({})));

describeWithSoftHsm('PKCS#11 custody', () => {
  const folder = mkdtempSync(join(tmpdir(), 'keyroom-token-'));
  const environment = () => {
    process.env.SOFTHSM2_CONF = join(folder, 'softhsm2.conf');
    return softHsmEnvironment(folder);
  };
  contract(environment, (running, initialKey) => {
    const tokenOf = () => running.kms.service.get(Custody).backend.token;

    test('BDKs and host keys are objects that the token will not give up, and the service holds no copy', async () => {
      const found = await tokenOf().use(async (session) => {
        const { ck } = session;
        const counts = [];
        for (const name of ['test-bdk', 'test-host', 'test-factory', 'test-bdk-2', 'bad']) {
          const objects = await session.search([{ type: ck.CKA_LABEL, value: `keyroom ${name}` }]);
          const secret = name.includes('bdk') ? ck.CKA_VALUE : ck.CKA_PRIVATE_EXPONENT;
          for (const object of objects) {
            await expect(session.attribute(object, secret)).rejects.toThrow('CKR_ATTRIBUTE_SENSITIVE');
          }
          counts.push(objects.length);
        }
        return counts;
      });
      expect(found).toEqual([2, 1, 1, 0, 0]);
      const { service } = running.kms;
      expect(
        (await service.get(KeyStore).open(await findKey(service.get(Database).db, 'test-bdk'))).clear,
      ).toHaveLength(0);
    });

    test('a token that goes away stops the service from being ready, until it returns', async () => {
      const tokens = join(folder, 'tokens');
      renameSync(tokens, `${tokens}-away`);
      await tokenOf().use(({ connection }) => connection.module.send([['C_Finalize']], 60_000));
      expect(await refusal(running.kms.staff.call('ready', {}))).toMatchObject({
        status: 503,
        code: 'hsm_unavailable',
      });
      await expect(initialKey('test-bdk', 'FFFF9876543210E00000')).rejects.toMatchObject({ code: 'hsm_unavailable' });
      renameSync(`${tokens}-away`, tokens);
      const keys = await Promise.all(Array.from({ length: 10 }, () => initialKey('test-bdk', 'FFFF9876543210E00000')));
      expect(keys[9]).toBe('6AC292FAA1315B4D858AB3A3D7D5933A');
      await running.kms.provisioned('BACK001');
    });

    test('the check lists the mechanisms, and names a wrong label', async () => {
      const { settings } = running.kms;
      expect(await checkToken(settings)).toMatchObject({
        ok: true,
        mechanisms: expect.arrayContaining([expect.objectContaining({ name: 'CKM_RSA_X_509' })]),
      });
      await expect(checkToken({ pkcs11: { ...settings.pkcs11, token: 'other' } })).rejects.toThrow(
        'No token labelled "other"',
      );
      await expect(checkToken({ pkcs11: { ...settings.pkcs11, pin: 'wrong' } })).rejects.toMatchObject({
        code: 'hsm_pin_refused',
      });
    });
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
});
