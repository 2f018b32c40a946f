// Reads a number that someone has typed. A browser's own number field would drop the comma of 7,5.

/** The `value`, or else the `flaw` of the text, to follow it in a sentence. */
export function typedNumber(typed) {
  const text = typed.trim().replace("−", "-");
  const value = Number(text.replace(",", "."));
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    return { flaw: `could be ${text.replace(",", "")} or ${value}; type the one that you mean` };
  }
  return /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?$/i.test(text) ? { value } : { flaw: "is not one number, such as 7.5 or 7,5" };
}
