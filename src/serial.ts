/**
 * Serial ports. Needs the `serialport` package.
 * @module rxwire/serial
 */
export { connectSerial, type SerialOptions } from './transports/serial/serial';
