// The Bezel5's link, as the station's driver uses it. It is not part of `keyroom/reader`.
export type { Bezel5Link } from './link.js';
export { bezel5Protocol } from './protocol.js';
