// How names, times and places are written.

export const shortName = (id = "") => id.replace(/^\w+:/, "").replace(/@.*/, "");
// "sip:Engine%207%20driver@fire.example" reads "Engine 7 driver".
export const aliasName = (id) => new URLSearchParams(`name=${shortName(id).replace(/[+&]/g, encodeURIComponent)}`).get("name");
export const kindName = (kind = "") => kind.replace("-", " ");
export const placeName = (i) => i.group ? `in ${shortName(i.group)}` : `privately to ${shortName(i.partner)}`;
export const targetName = (target) => shortName(target.group || target.user);
export const names = (devices) => [...new Set(devices.map((device) => shortName(device.user)))].join(", ");
export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export function age(time, now) {
  const s = Math.max(0, Math.floor((now - Date.parse(time)) / 1000));
  if (s < 60) return `${s} s ago`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${s % 60} s ago`;
  return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min ago`;
}

export function position(location) {
  if (!location?.Position) return location?.Cell ? `Cell ${location.Cell}` : "Position not available";
  const degrees = (value, plus, minus) => `${Math.abs(value).toFixed(4)}°\u00a0${value < 0 ? minus : plus}`;
  return `${degrees(location.Position.Latitude, "N", "S")}, ${degrees(location.Position.Longitude, "E", "W")}`;
}
