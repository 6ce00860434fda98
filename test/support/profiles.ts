import { Account } from "../../controller/network/abilities/account.js";
import { choose } from "../../controller/network/abilities/chooser.js";
import { groupFeaturesOf, objection, tableFeaturesOf } from "../../switch-driver/emulator/profiles.js";
import { ERRORS } from "../../switch-driver/openflow/errors.js";

/** What a switch of each profile has to do without. */
export const LACKS = {
  ovs: [],
  strict: [],
  softswitch: [],
  "no-mpls": ["mpls"],
  "no-groups": ["groups"],
  "no-ttl": ["decrementTtl"],
  "one-table": ["pipeline", "groups", "mpls"],
  "other-tables": [],
  "tiny-table-0": ["optionalFlows"],
  bare: ["pipeline", "groups", "mpls", "decrementTtl", "matchVlan", "answerArp"],
};

export function changesOf(flows, groups) {
  return [
    ...groups.map((group) => ({ type: "groupMod", command: "add", group })),
    ...flows.map((flow) => ({ type: "flowMod", command: "add", flow })),
  ];
}

/** What the real chooser makes of a profile, with no connection between the two. */
export function abilitiesOf(profile, need, stated = {}) {
  const account = new Account(8);
  for (const part of profile.account === "none" ? [] : [tableFeaturesOf(profile), groupFeaturesOf(profile)])
    account.take(part);
  const questions = choose({
    stated,
    need,
    tableIds: account.tableIds,
    port: 1,
    room: (table) => account.sizeOf(table),
  });
  const tried = ({ flow, group }) => {
    const name = changesOf([flow], group ? [group] : [])
      .map((change) => objection(profile, change))
      .find(Boolean);
    return name && { cause: name, error: { errorType: ERRORS[name][0], code: ERRORS[name][1] } };
  };
  let step = questions.next();
  while (!step.done) step = questions.next(account.objection(step.value) ?? tried(step.value));
  return step.value.abilities;
}
