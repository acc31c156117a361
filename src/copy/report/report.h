/*
 * A copy with one leg may keep a report in a file: the map of a rescue, or the ranges that a
 * comparison found. The report stands between the leg and the copy's owner, who hears of a
 * checkpoint only once the file has it. It also sends the leg over the ranges again, in sweeps.
 */
#pragma once

#include "../leg/leg.h"
#include "writer.h"

/* Creates the copy's leg too. `shown` is the owner's status of that leg. */
struct report *report_create(struct copy *copy, struct leg_status *shown);
void report_free(struct report *report);

/* While this is true the leg must not be advanced, because it is about to be replaced. */
bool report_holds_leg(const struct report *report);
/* Call it after the leg has advanced. It brings the owner's status up to date. */
void report_advance(struct report *report);
/* Whether the file is being written. The copy cannot stop meanwhile. */
bool report_is_busy(const struct report *report);
const struct sweep *report_sweep(const struct report *report);

/* Has the bytes at `position` of the sweep recorded with `mark` once a checkpoint covers them. */
void report_note(struct report *report, uint64_t position, uint64_t length, char mark);
/*
 * Hears how a piece at `position` has ended. If the sweep goes on past its failure, this notes the
 * area and clears the failure. `is_plain_read` says that it was one read of the whole piece.
 */
void report_judge(struct report *report, struct piece *piece, uint64_t position,
                  bool is_plain_read);

/* The bytes that the leg should now leap over, or 0; and, once it has, how many they were. */
uint64_t report_leap_due(const struct report *report);
void report_leapt(struct report *report, uint64_t position, uint64_t length);
