/**
 * A value's form is all that decides its inferred type when it is alone. A field of a deduplication
 * key is spooled as `<text as sent>[ <canonical number>]<form>`, so that each can be typed by itself.
 */

export const LONG_DIGITS = 18;
export const MAX_DECIMAL_DIGITS = 38;
/** More decimal places than this come from a float, and as a decimal would overflow in a product. */
export const MAX_DECIMAL_PLACES = 12;

/** Each is an ASCII character. Numbers come last, and a decimal adds its scale to `decimal`. */
export const FORMS = {
  text: 65,
  boolean: 66,
  array: 67,
  long: 68,
  double: 69,
  decimal: 70,
} as const;

const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i;

/** The one spelling of a JSON number's exact value: `1e3`, `1000.0` and `1000` are all `1000`. */
export function canonicalNumber(sent: string): { text: string; form: number } {
  const [, sign = '', whole = '', fraction = '', exponent = '0'] = NUMBER.exec(sent) ?? [];
  const padded = (whole + fraction).replace(/^0+/, '');
  let length = padded.length;
  while (padded[length - 1] === '0') length--;
  if (length === 0) return { text: '0', form: FORMS.long };
  const digits = padded.slice(0, length);
  const power = BigInt(exponent) + BigInt(padded.length - length - fraction.length);
  const scale = Math.max(0, -Number(power));
  const wholeDigits = length + Number(power);
  if (scale > MAX_DECIMAL_PLACES || wholeDigits + scale > MAX_DECIMAL_DIGITS)
    return { text: `${sign}${digits}e${power}`, form: FORMS.double };
  if (scale === 0) {
    const form = wholeDigits <= LONG_DIGITS ? FORMS.long : FORMS.decimal;
    return { text: sign + digits.padEnd(wholeDigits, '0'), form };
  }
  const all = digits.padStart(scale + 1, '0');
  return {
    text: `${sign}${all.slice(0, -scale)}.${all.slice(-scale)}`,
    form: FORMS.decimal + scale,
  };
}
