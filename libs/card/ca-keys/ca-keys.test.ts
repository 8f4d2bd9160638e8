import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { seeded } from '../../../test/support/property.js';
import { CaKeyError, caKeyChecksum, examineCaKeys, isTestCaKey, readCaKeys } from './index.js';

/** Published test keys of Visa and Interac. */
const keys = [
  {
    rid: 'A000000003',
    index: '99',
    exponent: '03',
    modulus:
      'AB79FCC9520896967E776E64444E5DCDD6E13611874F3985722520425295EEA4BD0C2781DE7F31CD3D041F565F747306EED62954B17EDABA3A6C5B85A1DE1BEB9A34141AF38FCF8279C9DEA0D5A6710D08DB4124F041945587E20359BAB47B7575AD94262D4B25F264AF33DEDCF28E09615E937DE32EDC03C54445FE7E382777',
    checksum: '4ABFFD6B1C51212D05552E431C5B17007D2F5E6D',
    expiry: '2030-12-31',
  },
  {
    rid: 'A000000277',
    index: '09',
    exponent: '010001',
    modulus:
      'F802C308544873AD2225A81943732A4B7CFFA4E3157D17CD5A7723F858F0B11E636D2930FA933778F27C7C49127E0CCA317021CFE8E0F773785EB3FF07587E98CE8ED4FE9E1CA1859F41A9CF2572D8A093C5465F5A29612A45B1700F4DA13814C3D4DF075EAADE8DB4BE4D7B3AE0256F7A0C12E34BD416CAC4F9250C38B7E13B',
    checksum: 'A2974D6B8F302A923740E2BC6217075202037B8B',
    expiry: '2030-12-31',
  },
];
const [visa, interac] = keys;

const each = (write) => keys.map(write).join('\n');
const decimal = (k) => parseInt(k.index, 16);
const pairs = (hex, between) => hex.match(/../g).join(between).toLowerCase();
const tlv = (k) =>
  `9F0605${k.rid}9F2201${k.index}DF0508${Buffer.from('20301231').toString('hex')}DF060101DF070101` +
  `DF028180${k.modulus}DF040${k.exponent.length / 2}${k.exponent}DF0314${k.checksum}`;
const csv = (...rows) =>
  ['RID,Index,Exponent,Modulus,Checksum,Expiry']
    .concat(rows.map((k) => [k.rid, k.index, k.exponent, k.modulus, k.checksum, k.expiry].join()))
    .join('\n');

const aligned = (...cells) => cells.map((cell, at) => cell.padEnd([12, 11, 18, 10, 10, 257, 0][at])).join('');

const layouts = {
  'fixed-width columns': `${aligned('RID', 'Key Index', 'Expiry Date', 'Scheme', 'Exponent', 'Modulus', 'Check Sum')}\n${each(
    (k) =>
      aligned(
        k.rid,
        k.index.padStart(9),
        '31 December 2030',
        k === visa ? '' : 'Test key',
        k.exponent,
        k.modulus,
        k.checksum,
      ),
  )}`,
  'a published list': `Issuer\tExponent\tRID Index\tRID List\tModulus\tKey length\tSHA1\tKey type\tExpires\n${each(
    (k) => ['Test', k.exponent, k.index, k.rid, k.modulus, 1024, k.checksum, 'Test', '31.12.2030'].join('\t'),
  )}`,
  'JSON with exp for the expiry': JSON.stringify(
    keys.map((k) => ({
      rid: k.rid,
      capk_index: k.index,
      hashArithmeticIndex: 1,
      rsaArithmeticIndex: 1,
      mod: k.modulus,
      exponent: k.exponent,
      exp: '20301231',
      proof: k.checksum,
    })),
  ),
  'a spreadsheet': `sep=;\nKeys for 2030;;;\n\nScheme;CA Key Index;RID;Exponent;Modulus (hex);SHA-1;Expiry Date\n${each(
    (k) => `Test;${decimal(k)};${k.rid};${parseInt(k.exponent, 16)};"${k.modulus}";${k.checksum};31.12.2030\n;;;;;;`,
  )}\nTotal;2`,
  'an acquirer': `CA_KEYS,0001\r\n${each((k) => `12312030,01,01,${k.rid},${k.index},${k.modulus},${k.exponent},${k.checksum}\r`)}`,
  'Fiserv JSON': JSON.stringify({
    emvDetails: {
      headerInfo: { fileName: 'CA_KEYS', fileVersion: '0001' },
      keys: keys.map((k) => ({
        expiryDate: '12312030',
        certificateAuthorityHashAlgorithmIndicator: '01',
        certificateAuthorityPublicKeyAlgorithmIndicator: '01',
        applicationIdentifier: k.rid,
        publicKeyIndex: k.index,
        publicKeyModulus: k.modulus,
        publicKeyExponent: k.exponent,
        publicKeyChecksum: k.checksum,
      })),
    },
  }),
  'PAX JSON': `// keys\n[${each(
    (k) =>
      `{"name":"a//b","rID":"${k.rid}","keyID":${decimal(k)},"hashInd":1,"arithInd":1,"module":"${k.modulus}",` +
      `"exponent":"${k.exponent}","expDate":"301231","checkSum":"${k.checksum}"},`,
  )}]`,
  'MineSec JSON': JSON.stringify(
    keys.map((k) => ({
      RID: k.rid,
      KeyID: k.index.replace(/^0/, ''),
      Modul: k.modulus,
      ModulLen: 128,
      Exponent: k.exponent,
      ExponentLen: 1,
      ExpDate: '301231',
      CheckSum: k.checksum,
    })),
  ),
  'javaemvreader XML': `<?xml version="1.0"?><CAs>${each(
    (k) =>
      `<CA RID="${pairs(k.rid, ' ')}"><PublicKeys><PublicKey index="${decimal(k)}">` +
      `<ExpirationDate>31 December 2030</ExpirationDate><Exponent>${k.exponent}</Exponent>` +
      `<Modulus>\n${pairs(k.modulus, '\n')}</Modulus><HashAlgorithmIndicator>01</HashAlgorithmIndicator>` +
      `<Hash>${k.checksum}</Hash></PublicKey></PublicKeys></CA>`,
  )}</CAs>`,
  'hex TLV': each(tlv),
  'wrapped hex TLV': each((k) => tlv(k).replace(/.{64}/g, '$&\n')),
  'hex TLV in XML': `<params><aid aidparam="9F0607A0000000031010DF010100"/>${each((k) => `<capk capkparam="${tlv(k)}"/>`)}</params>`,
  'tags as names': each(
    (k) =>
      `RID=${k.rid}\n9F22=${k.index}\nDF05=20301231\nDF02=8180${k.modulus}\nDF04=${k.exponent}\nDF03=14${k.checksum}`,
  ),
  'a key on each line': each(
    (k) =>
      `Rid=${k.rid}, Index=${k.index}, Exponent=${k.exponent}, Modulus=${k.modulus}, Checksum=${k.checksum}, Expiry=2030-12-31`,
  ),
  INI: `[General]\nCount=2\n${each(
    (k) =>
      `[${k.rid}_${k.index}]\n; test\nIndex = ${k.index}\nExponent = ${k.exponent === '03' ? 3 : '065537'}\n` +
      `Modulus = ${k.modulus.replace(/.{64}/g, '$&\n  ')}Hash = ${k.checksum}\nExpires = 12/31/2030`,
  )}`,
  'elements named by tag': `<app><9F06>A0000000031010</9F06><DF04>01</DF04></app>\n${each(
    (k) =>
      `<capk><9F06>${k.rid}</9F06><9F22>${k.index}</9F22><DF02>${k.modulus}</DF02><DF03>${k.checksum}</DF03>` +
      `<DF04>${k.exponent.padStart(6, '0')}</DF04><DF05>20301231</DF05></capk>`,
  )}`,
  'JSON keyed by RID and index': JSON.stringify(
    Object.fromEntries(keys.map(({ rid, index, ...rest }) => [rid, { keys: { [index]: rest } }])),
  ),
  'YAML keyed by RID and index': each(
    (k) =>
      `${k.rid}:\n  ${k.index}:\n    modulus: ${k.modulus}\n    exponent: ${k.exponent}\n` +
      `    hash: ${k.checksum}\n    expires: ${k.expiry}`,
  ),
  'no header, in any order': each((k) =>
    ['Test', k.exponent, k.index, k.rid, k.modulus, 1024, k.checksum, 'Live', '31.12.2030'].join('\t'),
  ),
  columns: `# keys\n\n${each(
    (k) =>
      `${pairs(k.rid, ':')} ${k.index} 301231 rsa ${pairs(k.exponent, ':')} ${pairs(k.modulus, ':')} sha1 ${pairs(k.checksum, ':')}`,
  )}`,
};

describe('layouts', () => {
  test.each(Object.entries(layouts))('reads %s', (_, text) => {
    expect(readCaKeys(text)).toEqual(keys);
  });

  test.each([
    (k) =>
      `<CapKey Index="${k.index}" RID="${k.rid}"><Exponent>${k.exponent}</Exponent><KeyLen>80</KeyLen><Key>${k.modulus}</Key><Hash>${k.checksum}</Hash><RevocationList/></CapKey>`,
    (k) =>
      `<capk rid="${k.rid}" index="${k.index}" hash_id="01"><modulus>${k.modulus}</modulus><exponent>${k.exponent}</exponent><hash>${k.checksum}</hash></capk>`,
  ])('reads XML with no expiry (%#)', (write) => {
    expect(readCaKeys(`<keys>${each(write)}</keys>`)).toEqual(keys.map((key) => ({ ...key, expiry: null })));
  });

  const undated = keys.map((key) => ({ ...key, expiry: null }));
  const portico = (k) => `${k.rid}${k.index}A0256${k.modulus}${k.exponent}${k.checksum}`;
  const records = [
    `04${portico(visa)}${visa.rid}01E${visa.rid}07R${portico(interac)}`,
    `03\n${visa.rid}01R\n${each(portico)}`,
    `Test keys\n${each((k) => k.rid + k.index + k.modulus + k.exponent + k.checksum)}`,
    each(
      (k) =>
        `${k.rid}${k.index}0101${k.checksum}${k.exponent.padStart(8, '0')}${k === visa ? '8000' : '0080'}${k.modulus}`,
    ),
  ];

  test.each(records)('reads records with no separators (%#)', (text) => {
    for (const form of [text, text.toLowerCase()]) expect(readCaKeys(form)).toEqual(undated);
    expect(() => readCaKeys(text.replace('AB79', 'AB78'))).toThrow(/^Row \d/);
    expect(() => readCaKeys(text.slice(0, -2))).toThrow(/^Row \d/);
  });

  test('records must be as many as they announce', () => {
    expect(() => readCaKeys(`02${portico(visa)}`)).toThrow('announces 2 keys and holds 1');
  });

  test('reads a sheet for each key, and names the sheet of a fault', () => {
    const sheet = (k) => ({
      name: `Key ${k.index}`,
      text:
        `Tag\tLen\tDescription\tTyp\tValue\nDFDF79\t05\tRID\tB\t${pairs(k.rid, ' ')}\nDFDF7A\t01\tIndex\tB\t${k.index}\n` +
        `DFDF7B\tvar\tModulus\tB\t${k.modulus}\nDFDF7C\t01\tExponent\tB\t${k.exponent}\nDFDF7D\t14\tChecksum\tB\t${k.checksum}`,
    });
    expect(readCaKeys([{ name: 'Cover', text: 'Test keys' }, ...keys.map(sheet)])).toEqual(undated);
    expect(() => readCaKeys([sheet({ ...visa, index: '98' })])).toThrow('Sheet "Key 98", row 2: the checksum');
  });

  test('the example holds test keys', () => {
    expect(readCaKeys(readFileSync('examples/ca-keys.csv', 'utf8')).map(isTestCaKey)).toEqual([true, true, true, true]);
  });

  test('a changed character gives the same keys or a named error', () => {
    const edit = [fc.constantFrom(...Object.values(layouts), ...records), fc.nat(), fc.string({ maxLength: 2 })];
    const property = fc.property(...edit, (text, place, insert) => {
      // Commenting a key out is no fault.
      fc.pre(!/[#;]|\/\//.test(insert));
      const at = place % text.length;
      try {
        const read = readCaKeys(text.slice(0, at) + insert + text.slice(at + 1));
        return read.map(caKeyChecksum).sort().join() === keys.map(caKeyChecksum).sort().join();
      } catch (error) {
        return error instanceof CaKeyError;
      }
    });
    fc.assert(property, seeded(1500));
  });
});

describe('bad keys', () => {
  const spoiled = { ...interac, checksum: visa.checksum };
  const sm2 = { rid: 'A000000333', index: '18', algorithm: '04', exponent: '00', modulus: 'A4'.repeat(64) };
  const rowsLeftOut = (text) => {
    const { keys: good, faults, warnings } = examineCaKeys(text, { skipBad: true });
    expect(good.map(({ checksum }) => checksum)).toEqual([visa.checksum]);
    expect(warnings).toHaveLength(faults.length);
    return faults.map(({ row }) => row);
  };

  test('a clean file gives no warning, and one with no checksums says that nothing was verified', () => {
    for (const text of Object.values(layouts)) expect(examineCaKeys(text)).toMatchObject({ faults: [], warnings: [] });
    const { warnings } = examineCaKeys(`RID,Index,Exponent,Modulus\n${visa.rid},0x99,3,${visa.modulus}`);
    expect(warnings).toEqual([expect.stringContaining('nothing was verified')]);
  });

  test('one run names them all, and skipBad takes the rest', () => {
    const text = csv(spoiled, visa, { ...interac, exponent: '05' }, { ...interac, checksum: '' });
    expect(() => readCaKeys(text)).toThrow(/^Row 2: .*\nRow 4: .*\nRow 5: .*\n.*--skip-bad/);
    expect(rowsLeftOut(text)).toEqual([2, 4, 5]);
    expect(() => examineCaKeys(csv(spoiled), { skipBad: true })).toThrow('Row 2');
  });

  test.each([
    `${tlv(visa)}\n${tlv(interac).slice(0, -9)}`,
    layouts['no header, in any order'].replace('F802', 'F803'),
    each((k) => k.rid + k.index + k.modulus + k.exponent + k.checksum).slice(0, -3),
  ])('a broken row spoils only itself (%#)', (text) => expect(rowsLeftOut(text)).toEqual([2]));

  test('of two keys under one name, neither is taken', () => {
    const rival = { ...visa, rid: interac.rid, index: interac.index };
    expect(rowsLeftOut(csv(interac, visa, { ...rival, checksum: caKeyChecksum(rival) }))).toEqual([2, 4]);
  });

  test('an SM2 key is left out by name', () => {
    const { keys: good, warnings } = examineCaKeys(JSON.stringify([visa, sm2]));
    expect(good).toEqual([visa]);
    expect(warnings).toEqual([expect.stringContaining('A000000333 18 is an SM2 key')]);
  });

  test('whatever is changed, skipBad gives only keys of the file', () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.string({ maxLength: 2 })), { maxLength: 3 });
    const property = fc.property(fc.constantFrom(...Object.values(layouts)), edits, (original, changes) => {
      const text = changes.reduce(
        (now, [at, insert]) => now.slice(0, at % now.length) + insert + now.slice((at % now.length) + 1),
        original,
      );
      try {
        const { keys: good, warnings } = examineCaKeys(text, { skipBad: true });
        const isUnverified = warnings.some((warning) => warning.includes('no checksums'));
        return isUnverified || good.every((key) => keys.some(({ checksum }) => checksum === caKeyChecksum(key)));
      } catch (error) {
        return error instanceof CaKeyError;
      }
    });
    fc.assert(property, seeded());
  });
});

describe('values', () => {
  test.each([
    ['311231', '2031-12-31'],
    ['6302030', '2030-06-30'],
    ['31/12/30', '2030-12-31'],
    ['31-Dec-30', '2030-12-31'],
    ['2030-12-31T00:00:00Z', '2030-12-31'],
    ['47848', '2030-12-31'],
    ['02/2028', '2028-02-29'],
    ['2999-12-31', null],
    ['000000', null],
    ['N/A', null],
  ])('the expiry %s is %s', (expiry, date) => {
    expect(readCaKeys(csv({ ...visa, expiry }))[0].expiry).toBe(date);
  });

  test('a repeated key is kept once', () => {
    expect(readCaKeys(csv(visa, interac, { ...visa, index: '153' }))).toEqual(keys);
  });

  test('a layout with no checksums needs an index that is clear', () => {
    const file = (name, index) => `RID=${visa.rid}\n${name}=${index}\nDF02=${visa.modulus}\nDF04=03`;
    for (const text of [file('9F22', '99'), file('Index', '0x99'), file('Index', '153')]) {
      expect(readCaKeys(text)).toEqual([{ ...visa, expiry: null }]);
    }
    expect(() => readCaKeys(file('Index', '99'))).toThrow('write 0x99 or 0x63');
  });

  test.each([
    ['F1', '99'],
    ['241', '63'],
  ])('with no checksums, the index %s shows that 99 is %s', (other, index) => {
    const text = `RID,Index,Exponent,Modulus\n${visa.rid},99,3,${visa.modulus}\n${visa.rid},${other},3,${interac.modulus}`;
    expect(readCaKeys(text).map((key) => key.index)).toEqual([index, 'F1']);
  });

  test.each([
    (k) => [k.rid, k.index, '000000', 'rsa', k.exponent, k.modulus, 'sha1', k.checksum].join(' '),
    (k) => k.rid + k.index + k.modulus + k.exponent + k.checksum,
    ({ rid, ...rest }) => JSON.stringify({ [rid]: [rest] }),
  ])('a RID may start with a digit (%#)', (write) => {
    const key = { ...visa, rid: '501649FF20', expiry: null };
    key.checksum = caKeyChecksum(key);
    expect(readCaKeys(write(key))).toEqual([key]);
  });

  const rival = { ...interac, rid: visa.rid, index: visa.index };
  test.each([
    ['ca_key_checksum', 'Row 3: the checksum does not match', csv(visa, { ...interac, checksum: visa.checksum })],
    ['ca_key_checksum', 'Row 2: the checksum is missing', csv({ ...visa, checksum: '' })],
    [
      'ca_key_conflict',
      'Row 3: A000000003 99 has a different key in row 2',
      csv(visa, { ...rival, checksum: caKeyChecksum(rival) }),
    ],
    ['ca_key_ambiguous', '2030-02-01 or 2030-01-02', csv({ ...visa, expiry: '01/02/2030' })],
    ['ca_key_invalid', 'not a date', csv({ ...visa, expiry: '2030-02-30' })],
    ['ca_key_invalid', 'character 3 of the modulus', csv({ ...visa, modulus: `01ZZ${visa.modulus}` })],
    ['ca_key_invalid', '248', csv({ ...visa, modulus: visa.modulus.repeat(2) })],
    ['ca_key_invalid', 'Row 2: the modulus is missing', csv({ ...visa, modulus: '' })],
    ['ca_key_invalid', 'Key 1 (row 6): the exponent', JSON.stringify([{ ...visa, exponent: '11' }], null, 1)],
    ['ca_key_invalid', 'index is missing', layouts['javaemvreader XML'].replace('<PublicKey ', '<PublicKey>')],
    ['ca_keys_unreadable', 'entities', '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'],
    ['ca_keys_unreadable', 'Row 1: the TLV', tlv(visa).slice(0, -10)],
    ['ca_keys_unreadable', 'nested', '['.repeat(100) + ']'.repeat(100)],
    ['ca_keys_unreadable', 'no CA keys', ''],
    ['ca_keys_too_large', '1 MiB', ' '.repeat(2 ** 20 + 1)],
  ])('refuses with %s: %s', (code, cause, text) => {
    expect(() => readCaKeys(text)).toThrow(expect.objectContaining({ code, message: expect.stringContaining(cause) }));
  });
});
