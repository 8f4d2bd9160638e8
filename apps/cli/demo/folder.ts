export const defaultFolder = '.keyroom-demo';
export const rehearsalFolder = '.keyroom-rehearsal';

/** The host key that simulated readers trust when new, as a real one trusts its factory's. */
export const factoryKeyFile = 'factory-key.pem';
