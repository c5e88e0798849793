import { BinaryStatus, Opcode, buildPacket } from "../protocol/binary/packet";
import type { AdminRequest } from "../protocol/codec";
import type { Cluster } from "../server/cluster";
import type { Controls } from "./controls";
import { wireFields } from "./fields";
import type { Observers } from "./observers";
import { NOTHING, type Reply, streamOf } from "./reply";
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

  run(request: BinaryRequest): Promise<Reply> {
    if (request.name === "flush") return this.flush(request, request.exptime);
    return this.stat(request, request.group);
  }

  private async flush(request: BinaryRequest, exptime: number): Promise<Reply> {
    const isAllowed = await this.controls.flush(exptime);
    if (!isAllowed) return buildPacket(request, { status: BinaryStatus.AUTH_FAILURE });
    return request.opcode === Opcode.FLUSH_QUIET ? NOTHING : buildPacket(request);
  }

  private async stat(request: BinaryRequest, group: string): Promise<Reply> {
    const { observers, reports } = this;
    const allowsDetail = this.cluster.config.dumpEnabled;
    if (group === "reset") {
      await reports.reset();
      return statPackets(request, []);
    }
    if (allowsDetail && (group === "detail on" || group === "detail off")) {
      await observers.countPrefixes(group === "detail on");
      return statPackets(request, []);
    }
    if (allowsDetail && group === "detail dump") {
      return streamOf(async () =>
        statPackets(request, [["detailed", await observers.prefixLines()]]),
      );
    }
    const [name, ...args] = group.split(" ");
    const long = reports.longGroup(name, args);
    if (typeof long === "function") {
      return streamOf(async () => statPackets(request, wireFields(await long())));
    }
    const fields = await reports.group(group);
    if (fields === undefined) return buildPacket(request, { status: BinaryStatus.NOT_FOUND });
    return statPackets(request, wireFields(fields));
  }
}

/** A packet for each field, and an empty one to end them. */
function statPackets(request: BinaryRequest, fields: [string, string][]): Buffer {
  const packets = fields.map(([key, value]) => buildPacket(request, { key, value }));
  return Buffer.concat([...packets, buildPacket(request)]);
}
