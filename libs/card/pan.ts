/**
 * Shows the first six and last four digits, or fewer where that would hide fewer than four.
 *
 * @example
 * maskPan('4111111111111111'); // => '411111******1111'
 */
export function maskPan(pan: string): string {
  const shown = Math.max(0, pan.length - 4);
  const last = Math.min(4, shown);
  const first = Math.min(6, shown - last);
  return pan.slice(0, first) + '*'.repeat(pan.length - first - last) + pan.slice(pan.length - last);
}

/**
 * Whether the last digit is the right Luhn check digit.
 *
 * @example
 * luhnValid('4111111111111111'); // => true
 * luhnValid('4111111111111112'); // => false
 */
export function luhnValid(pan: string): boolean {
  let sum = 0;
  for (let i = 0; i < pan.length; i++) {
    const digit = pan.charCodeAt(pan.length - 1 - i) - 48;
    if (digit < 0 || digit > 9) return false;
    sum += i % 2 === 0 ? digit : 2 * digit - (digit > 4 ? 9 : 0);
  }
  return pan.length > 1 && sum % 10 === 0;
}
