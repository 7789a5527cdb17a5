// Stands for rxwire/node when the other specs run on the native transport.
export * from '../../src/node';
export { acceptTcp, connectTcp } from '../../src/native';
