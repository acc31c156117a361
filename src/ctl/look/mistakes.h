/*
 * Copies that would be byte-exact and still useless. `copy` and `explain` warn of them, and `clone`
 * shares the tests for those that it cannot put right.
 */
#pragma once

#include "../request/files.h"
#include "survey.h"

/*
 * Looks at the ends of a copy, whose `parameters` and `files` are ready to be sent, and adds
 * warnings. It never fails: an end that cannot be looked at is skipped.
 */
void mistakes_warn(struct ctl *ctl, json_object *parameters, const struct files *files);

/* Whether two paths look like pieces of one image, as `split` names them. */
bool mistake_is_split(const char *source, const char *destination);
/* Warns if the source holds nothing that is recognised, and the destination does. */
void mistake_warn_swapped(struct ctl *ctl, const char *source, const struct survey *from,
                          const char *destination, const struct survey *to);
/* Whether it has partitions, and is of no use without them. A hybrid ISO image is of use. */
bool mistake_needs_whole_disk(const struct survey *survey);
/* The sector size in which a table of `source` has to count on `destination`. */
uint32_t mistake_sector_size(const struct sketch *source, const struct survey *survey,
                             const struct sketch *destination);
