import { expect, it } from "vitest";
import { data, describeWith, LAB } from "../support/machine.js";
import { nsfib } from "../support/processes.js";

describeWith([...LAB, "shared"], "a full table on Open vSwitch", () => {
  it("is installed on Abilene as planned, by the documented command", async () => {
    const { status, stdout } = await nsfib(
      "lab",
      "--routes",
      data("tables/pch-as3856-fulltable-20151023.mrt.gz"),
      "--spread",
      1,
    );
    expect([status, stdout.match(/^ok /gm)?.length], stdout).toEqual([0, 10]);
    expect(stdout).toContain("1,000 addresses");
  });
});
