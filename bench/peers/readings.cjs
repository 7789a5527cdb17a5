// The work of the realistic case, which is the same for every server.
const { z } = require('zod');

exports.schema = z.object({
  id: z.number().int(),
  meter: z.string().max(32),
  unit: z.enum(['kWh', 'm3']),
  values: z.array(z.number()).max(100),
});

exports.handle = async ({ id, values }) => ({ id, sum: values.reduce((sum, value) => sum + value, 0) });
