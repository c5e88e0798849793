/** Reads the words of an admin command. Each reader gives undefined for a word that is not one. */

function integerIn(word: string | undefined, min: number, max: number): number | undefined {
  if (word === undefined || !/^[+-]?\d+$/.test(word)) return undefined;
  const value = Number(word);
  return value >= min && value <= max ? value : undefined;
}

export const unsigned = (word: string | undefined) => integerIn(word, 0, 2 ** 32 - 1);

export const signed = (word: string | undefined) => integerIn(word, -(2 ** 31), 2 ** 31 - 1);

export function decimal(word: string | undefined): number | undefined {
  const isDecimal = word !== undefined && /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(word);
  return isDecimal ? Number(word) : undefined;
}

export const hasNoreply = (words: string[]): boolean => words.at(-1) === "noreply";
