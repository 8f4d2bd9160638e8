import { randomUUID } from 'node:crypto';
import { roles, routes } from '#api';
import { AccessGate } from '#kms/bootstrap/access-gate';
import { Database } from '#kms/database/database';
import { entities } from '#kms/database/entities/index';
import { refusal, TestKms } from './support/kms.js';

describe('every route, with every role and with none', () => {
  // Written out apart from the contract's own table, so that a slip in either shows.
  const [A, C, O, U, M, S] = ['administrator', 'custodian', 'operator', 'auditor', 'merchant', 'station'];
  const table: [string[] | 'anyone', string][] = [
    ['anyone', 'health ready status openApi unseal login useLoginLink beginActivation finishActivation enrolStation'],
    ['anyone', 'recoverWithShare'],
    ['anyone', 'getBrowserLogin getSignOn beginSignOn finishSignOn giveSignOnCode'],
    [[A], 'bindUser unbindUser'],
    [[C], 'recoverWithCustodians'],
    [[A, C, O, U, M, S], 'logout whoAmI createLoginLink'],
    [[A, C, O, U, M], 'listTokens createToken revokeToken listDevices getDevice getTimeline'],
    [[A, C, O, U], 'metrics overview listApprovals getApproval listMerchants listProfiles getProfile planProfile'],
    [[A, C, O, U], 'getCustody listCaKeySets listBatches getBatch listBatchLines listRuns watchLine'],
    [
      [A, C, U],
      'listKeys getKey getKsn listKsnRanges listBulkExports getBulkExport listCeremonies getCeremony listUsers listStations',
    ],
    [[A, C], 'seal approve giveCurrentShare disableAutoUnseal'],
    [[C], 'migrateCustody enableAutoUnseal'],
    [[A, C, O], 'reject'],
    [[A, O], 'previewManifest createBatch closeBatch'],
    [[A, U], 'searchAudit exportAudit getAuditKey verifyAudit getAuditState'],
    [[A], 'makeArchive removeArchived'],
    [[A, C, O, U], 'createReport listReports getReport downloadReport'],
    [[A, C, U], 'getFacility'],
    [[A], 'nameFacility setFullName'],
    [[C], 'addWitness recordStorage'],
    [[A], 'backup listWebhooks createWebhook deleteWebhook createUser changeUser resetUser disableUser createMerchant'],
    [[A], 'changeMerchant createStation revokeStation issueServerCertificate applyProfile importCaKeys'],
    [[A], 'renewSession moveDevice setPolicyControl'],
    [[A, O], 'setDeviceState'],
    [[A, O], 'recordMovement previewMovement accountForReaders'],
    [[A, C, O, U], 'listMovements listWhereabouts listCartons getCarton'],
    [[A, C, O, U], 'getChecklist'],
    [[A, C, O, U], 'listAlerts'],
    [[A, O], 'acknowledgeAlert'],
    [[A, C, O, U], 'getPolicy exportBatchList'],
    [[C], 'confirmClone'],
    [[A, C, U], 'getKeyCertificate listPartners getPartner listExchanges'],
    [[C], 'addPartner removePartner issueNonce importKeyEcdh importKeyTr34 exportKeyEcdh exportKeyTr34'],
    [[C], 'generateKey importKey importKeyBlock exportKey exportInitialKey setKeyGrants setKeyState destroyKey'],
    [[C], 'cancelKeyDestruction resumeKey assignKey unassignKey requestKeyAgain discardKey releaseKsn'],
    [[C], 'openCeremony rotateMasterKey takeComponent enterComponent abortCeremony'],
    [[C], 'addKsnRange holdKsnRange resumeKsnRange createBulkExport fetchBulkExport'],
    [[A, C, O, U], 'listShifts listLineStations'],
    [[A, O], 'openShift joinShift endShift'],
    [[O, S], 'getRunModel openRun openQualification advanceRun abortRun reportStation getDeviceLabel'],
    [[M], 'decrypt decryptBatch reencrypt verifyMac generateMac'],
  ];
  const expected = table.flatMap(([allowed, names]) => names.split(' ').map((name) => [name, allowed]));

  let kms: TestKms;
  let tables;
  const tokens = { nobody: undefined };
  beforeAll(async () => {
    kms = await TestKms.start({}, { workers: false });
    await kms.provisioned('UIC0001');
    for (const role of roles) tokens[role] = await kms.tokenFor([role], role === M ? { merchant: 'shop' } : {});
    tables = await kms.sql(
      `SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename !~ '^audit_(events|groups|head)'`,
    );
  });
  afterAll(() => kms.close());

  async function snapshot() {
    const parts = tables.map(
      ({ tablename }) => `(SELECT md5(string_agg(t::text, '' ORDER BY t::text)) FROM ${tablename} t) ${tablename}`,
    );
    const [{ events, ...content }] = await kms.sql(`SELECT (SELECT seq::int FROM audit_head) events, ${parts}`);
    return { events, content };
  }

  test('the table names every route', () => {
    expect(expected.map(([name]) => name).sort()).toEqual(Object.keys(routes).sort());
  });

  test.each(expected)('%s', async (name, allowed) => {
    const { method, path } = routes[name];
    const target = path.replace(':id', randomUUID()).replace(':serial', 'UIC0001').replace(':name', 'test-bdk');
    for (const [role, token] of Object.entries(tokens)) {
      const mayCall = allowed === 'anyone' || allowed.includes(role);
      const before = mayCall ? undefined : await snapshot();
      const response = await fetch(kms.url + target, {
        method,
        headers: {
          ...(token && { authorization: `Bearer ${token}` }),
          ...(method !== 'DELETE' && { 'content-type': 'application/json' }),
        },
        body: method === 'POST' || method === 'PUT' ? '{}' : undefined,
      });
      const { code } = response.ok ? ((await response.body.cancel()) ?? {}) : await response.json();
      if (mayCall) {
        expect(`${role} ${response.status} ${code}`).not.toMatch(
          / (5\d\d|429) | (forbidden|unauthenticated|unknown_route)$/,
        );
        continue;
      }
      expect([role, response.status, code]).toEqual(token ? [role, 403, 'forbidden'] : [role, 401, 'unauthenticated']);
      expect(await snapshot()).toEqual({ ...before, events: before.events + 1 });
    }
  });

  test('a route that declares no permission stops the start', () => {
    expect(() => AccessGate.declare({ method: 'GET', url: '/v1/new' })).toThrow('GET /v1/new declares no permission');
  });

  test.each([
    ['/v1/decrypt', 'application/json', '{"ksn": 4111111111111111x', 400],
    ['/v1/decrypt', 'text/plain', '4111111111111111', 415],
    ['/v1/decrypt', 'application/octet-stream', '4111111111111111', 415],
    ['/v1/decrypt/batch', 'application/json', '[]', 400],
    ['/v1/4111111111111111', 'application/json', '{}', 404],
    ['/v1/%E0%A4%A', 'application/json', '{}', 400],
  ])(
    'a malformed request to %s (%s) gets a problem document that does not quote it',
    async (path, type, body, status) => {
      const headers = { authorization: `Bearer ${tokens.merchant}`, 'content-type': type };
      const response = await fetch(kms.url + path, { method: 'POST', headers, body });
      expect([response.status, response.headers.get('content-type')]).toEqual([
        status,
        expect.stringContaining('application/problem+json'),
      ]);
      expect(await response.text()).not.toContain('4111111111111111');
    },
  );

  test('a page holds 500 rows, and a cursor is checked', async () => {
    expect((await refusal(kms.staff.call('listDevices', { limit: 501 }))).detail).toContain('500');
    expect(await refusal(kms.staff.call('listApprovals', { cursor: 'nonsense' }))).toMatchObject({
      code: 'invalid_cursor',
    });
    const first = await kms.staff.call('listKeys', { limit: 4 });
    const second = await kms.staff.call('listKeys', { limit: 4, cursor: first.next });
    expect([...first.items, ...second.items]).toEqual((await kms.staff.call('listKeys', {})).items);
    expect(second.next).toBeNull();
  });

  test('a cookie login needs the header that another site cannot send', async () => {
    const code = (await kms.staff.call('createLoginLink', {})).path.split('=')[1];
    const login = await kms.client().open('useLoginLink', { code });
    const [cookie, ...flags] = login.headers.get('set-cookie').split('; ');
    expect(flags).toEqual(expect.arrayContaining(['HttpOnly', 'SameSite=Strict']));
    expect(await refusal(kms.client().call('useLoginLink', { code }))).toMatchObject({ status: 401 });

    const post = (headers) =>
      fetch(`${kms.url}/v1/merchants`, {
        method: 'POST',
        body: '{"name":"forged"}',
        headers: { cookie, 'content-type': 'application/json', ...headers },
      });
    const ours = { 'x-keyroom-request': '1' };
    expect([(await post({})).status, (await post({ ...ours, 'sec-fetch-site': 'same-site' })).status]).toEqual([
      403, 403,
    ]);
    expect((await post(ours)).status).toBe(200);
  });

  test('every entity has exactly the columns of its table', async () => {
    const { dataSource } = kms.service.get(Database).db;
    for (const { tableName, columns } of entities.map((entity) => dataSource.getMetadata(entity))) {
      const real = await kms.sql(
        `SELECT column_name FROM information_schema.columns WHERE table_schema = 'public' AND table_name = $1`,
        [tableName],
      );
      expect(columns.map(({ databaseName }) => databaseName).sort()).toEqual(real.map((row) => row.column_name).sort());
    }
  });
});
