declare module 'kinesalite' {
  import type { Server } from 'node:http';
  export default function kinesalite(options: Record<string, number>): Server;
}
