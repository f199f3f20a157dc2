// Numbers and times as the page writes them. Times are in the viewer's zone.

const formats = new Map();

export function number(value, decimals, signDisplay = "auto") {
  if (value == null) return "–";
  const key = `${decimals} ${signDisplay}`;
  if (!formats.has(key)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats.set(key, new Intl.NumberFormat("en-US", { ...digits, signDisplay }));
  }
  return formats.get(key).format(value).replace("-", "−");
}

export const signed = (value, decimals) => number(value, decimals, "exceptZero");
export const percent = (value) => (value == null ? "–" : `${signed(value, 2)}%`);
export const direction = (value) => (value > 0 ? "up" : value < 0 ? "down" : "");

export function age(seconds) {
  for (const [unit, size] of [
    ["d", 86400],
    ["h", 3600],
    ["m", 60],
  ]) {
    if (seconds >= size) return `${Math.floor(seconds / size)}${unit}`;
  }
  return `${Math.max(0, Math.floor(seconds))}s`;
}

function times(options) {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (instant) => format.format(new Date(instant));
}

const DAY = { day: "numeric", month: "short" };
const MINUTE = { hour: "2-digit", minute: "2-digit" };
export const minute = times(MINUTE);
export const second = times({ ...MINUTE, second: "2-digit" });
export const dayAndMinute = times({ weekday: "short", ...DAY, ...MINUTE });
export const fullTime = times({
  ...DAY,
  year: "numeric",
  ...MINUTE,
  second: "2-digit",
  timeZoneName: "short",
});
export const date = times({ ...DAY, year: "numeric", timeZone: "UTC" });
export const shortDate = times({ ...DAY, timeZone: "UTC" });
export const month = times({ month: "short", year: "numeric", timeZone: "UTC" });
