// 1,000 holding registers. Try: mbpoll -p 5020 -r 1 127.0.0.1 42, then mbpoll -p 5020 -r 1 -1 127.0.0.1
import { serve } from 'rxwire';
import { acceptTcp } from 'rxwire/node';
import { modbusServer } from './protocol';

acceptTcp({
  port: Number(process.env.PORT ?? 5020),
  onListening: ({ address }) => console.log(`Modbus on port ${address.port ?? 0}`),
})
  .pipe(serve(modbusServer(new Uint16Array(1000))))
  .subscribe();
