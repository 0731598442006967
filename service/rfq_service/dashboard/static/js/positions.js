// A book as it is typed: one asset and quantity a line.

// Commas are left out on purpose: 1,500 is two different numbers in London and in Paris.
const POSITION = /^(.*?)[\s=:]+([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)$/i;

/** `known` holds [asset, quantity] pairs that were given elsewhere. */
export function readPositions(text, known = []) {
  const inventory = new Map(known);
  const lines = text.split("\n").map((line) => line.trim());
  for (const line of lines.filter(Boolean)) {
    const [, asset, quantity] = POSITION.exec(line) ?? [];
    if (!asset) throw new Error(`Write "${line}" as an asset and a plain number: BOND2 -25000`);
    if (inventory.has(asset)) throw new Error(`${asset} has two positions.`);
    inventory.set(asset, Number(quantity));
  }
  return Object.fromEntries(inventory);
}
