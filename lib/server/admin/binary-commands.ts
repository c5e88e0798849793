import { BinaryStatus, Opcode, buildPacket } from "../../protocol/binary/packet";
import type { AdminRequest } from "../../protocol/codec";
import type { Cluster } from "../cluster";
import type { Controls } from "./controls";
import { wireFields } from "./fields";
import type { Observers } from "./observers";
import { NOTHING, type Piece } from "./reply";
import type { Reports } from "./reports";

type BinaryRequest = AdminRequest & { protocol: "binary" };

/** The binary protocol's stat and flush. */
export class BinaryCommands {
  constructor(
    private readonly cluster: Cluster,
    private readonly controls: Controls,
    private readonly reports: Reports,
    private readonly observers: Observers,
  ) {}

  /** The protocol has no status for a fault of the server's but this one. */
  static failure(request: BinaryRequest): Piece {
    return buildPacket(request, { status: BinaryStatus.NO_MEMORY });
  }

  async run(request: BinaryRequest): Promise<Piece> {
    if (request.name === "flush") {
      const isAllowed = await this.controls.flush(request.exptime);
      if (!isAllowed) return buildPacket(request, { status: BinaryStatus.AUTH_FAILURE });
      return request.opcode === Opcode.FLUSH_QUIET ? NOTHING : buildPacket(request);
    }
    const fields = await this.stat(request.group);
    if (fields === undefined) return buildPacket(request, { status: BinaryStatus.NOT_FOUND });
    const packets = fields.map(([key, value]) => buildPacket(request, { key, value }));
    return Buffer.concat([...packets, buildPacket(request)]);
  }

  private async stat(group: string): Promise<[string, string][] | undefined> {
    if (group === "reset") {
      await this.reports.reset();
      return [];
    }
    if (group.startsWith("detail ") && !this.cluster.config.dumpEnabled) return undefined;
    if (group === "detail dump") return [["detailed", await this.observers.prefixLines()]];
    if (group === "detail on" || group === "detail off") {
      await this.observers.countPrefixes(group === "detail on");
      return [];
    }
    const fields = this.reports.group(group);
    return fields && wireFields(fields);
  }
}
