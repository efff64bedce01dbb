// Values as words.

const UNKNOWN = "–";
const LOCAL_PORT = 0xfffffffe;
const RATE = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 3,
  maximumFractionDigits: 0,
  roundingPriority: "morePrecision",
});

/** Mbit/s. A trickle such as the link probes reads as 0. */
export const rate = (value) => (value === null ? UNKNOWN : RATE.format(value < 0.01 ? 0 : value));

export const percent = (share, digits = 1) =>
  share === null ? UNKNOWN : `${(100 * share).toFixed(digits)}%`;

export const count = (number, one, many = `${one}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

export const portName = (end, nameOf) =>
  `${nameOf(end.switch)}:${end.port === LOCAL_PORT ? "LOCAL" : end.port}`;

export const clock = (milliseconds) => new Date(milliseconds).toLocaleTimeString("en-GB");

export function some(names, shown) {
  const more = names.length - shown;
  return names.slice(0, shown).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
