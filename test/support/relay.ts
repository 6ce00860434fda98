import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { groupFeaturesOf, objection, tableFeaturesOf } from "../../switch-driver/emulator/profiles.js";
import { ERRORS } from "../../switch-driver/openflow/errors.js";
import { decode, encode } from "../../switch-driver/openflow/messages.js";

const TYPE = { error: 1, experimenter: 4, featuresReply: 6, flowMod: 14, groupMod: 15 };
const BUNDLE_ADD = 2301;

function onMessages(socket, onMessage) {
  let rest = Buffer.alloc(0);
  socket.on("data", (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    for (; rest.length >= 8 && rest.length >= rest.readUInt16BE(2); rest = rest.subarray(rest.readUInt16BE(2)))
      onMessage(rest.subarray(0, rest.readUInt16BE(2)));
  });
}

/** What a switch of a profile would say to a message, where a real Open vSwitch says otherwise. */
function answerOf(profile, bytes) {
  const { message } = decode(bytes);
  const name = objection(profile, message);
  if (name) return { type: "error", errorType: ERRORS[name][0], code: ERRORS[name][1], data: bytes.subarray(0, 64) };
  const describe = { tableFeatures: tableFeaturesOf, groupFeatures: groupFeaturesOf }[message.part?.kind];
  return describe && profile.account === "true" && { type: "multipartReply", more: false, part: describe(profile) };
}

/**
 * Stands between real switches and the controller, and counts table changes and errors on the wire. A switch for whose
 * number `profileOf` has a profile is made to refuse as that does. It gives its own features, unless the profile's `account` is set.
 */
export async function startRelay(port, profileOf = (_) => undefined) {
  const counts = { changes: 0, errors: 0 };
  const server = createServer({ noDelay: true }, (toSwitch) => {
    const toController = connect({ port, host: "127.0.0.1", noDelay: true });
    let profile;
    for (const [from, to] of [
      [toSwitch, toController],
      [toController, toSwitch],
    ])
      from
        .on("error", () => {})
        .on("close", () => to.destroy())
        .on("data", () => {
          to.cork();
          process.nextTick(() => to.uncork());
        });
    const upward = (bytes) => {
      if (bytes[1] === TYPE.error) counts.errors++;
      if (bytes[1] === TYPE.featuresReply) profile = profileOf(Number(bytes.readBigUInt64BE(8)) - 1);
      toController.write(bytes);
    };
    onMessages(toSwitch, upward);
    onMessages(toController, (bytes) => {
      const isBundled = bytes[1] === TYPE.experimenter && bytes.readUInt32BE(12) === BUNDLE_ADD;
      if (isBundled || bytes[1] === TYPE.flowMod || bytes[1] === TYPE.groupMod) counts.changes++;
      const answer = profile && answerOf(profile, bytes);
      if (answer) upward(encode(answer, bytes.readUInt32BE(4)));
      else toSwitch.write(bytes);
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return { counts, port: server.address().port };
}
