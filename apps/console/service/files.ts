import { limits, routes, type Report } from '#api';

export async function bytesOf(file: File, limit: number): Promise<Uint8Array<ArrayBuffer>> {
  if (file.size > limit) throw new Error(`${file.name} is over the limit of ${limit / 2 ** 20} MiB.`);
  try {
    return new Uint8Array(await file.arrayBuffer());
  } catch {
    throw new Error(`${file.name} has changed or moved since it was chosen. Choose it again.`);
  }
}

export async function base64Of(file: File): Promise<string> {
  return btoa(Array.from(await bytesOf(file, limits.file), (byte) => String.fromCharCode(byte)).join(''));
}

/** The browser does the fetching, so that a large file streams to disk. */
export function download(href: string, fileName: string): void {
  Object.assign(document.createElement('a'), { href, download: fileName }).click();
}

export function downloadText(text: string, fileName: string): void {
  downloadBlob(new Blob([text], { type: 'application/octet-stream' }), fileName);
}

export function downloadBlob(blob: Blob, fileName: string): void {
  const href = URL.createObjectURL(blob);
  download(href, fileName);
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function downloadReport({ id, fileName }: Report): void {
  download(routes.downloadReport.path.replace(':id', id), fileName);
}
