/*
 * Sends a step's Copy command, and checks that the device did what it reports.
 *
 * While the command's shape is unproven, a sample of every range is read before and after. A sample
 * tells something only if the destination differed from the source beforehand; where the samples
 * do not prove the shape, all the bytes are compared. A proven shape gets one sample now and then.
 * After a mismatch the command is repeated, to tell a faulty device from a changing source.
 */
#pragma once

#include "../step/step.h"

/* Whether the leg may start an offload: its route is current, and a check could get a buffer. */
bool check_admits(struct copy *copy, const struct leg *leg, const struct gate *gate);

/*
 * The most that the route's next command should copy. While commands are being compared in full
 * they are kept small, so that many are in flight: each has only one read at a time.
 */
uint64_t check_command_bytes(const struct route *route);

/* For a step with one piece and its `offload` filled in. The piece ends once it can be believed. */
void check_and_offload(struct piece *piece, const struct gate *gate);
