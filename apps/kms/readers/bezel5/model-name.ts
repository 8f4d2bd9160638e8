export const modelName = 'bezel5';
