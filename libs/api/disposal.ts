const warnings = new Map([
  [
    'bezel5',
    'A used Bezel5 keeps track data in its transaction log, and no way to erase it is known. ' +
      'Treat it as holding card data: destroy it, or return it only under your rules for card data.',
  ],
]);

/** What to know before a used device of this model is thrown away, returned or passed on. */
export const disposalWarning = (model: string): string | undefined => warnings.get(model);
