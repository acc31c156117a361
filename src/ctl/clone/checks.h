/* What keeps a clone from giving a usable disk, and what its owner should know of it. */
#pragma once

#include "../look/survey.h"
#include "source.h"
#include "target.h"

/* Each refuses with the cause and the cure, or raises warnings. */
int check_source(const struct source *source, struct error *error);
int check_target(struct ctl *ctl, const struct source *source, const struct target *target,
                 struct error *error);
/* For a disk that is smaller than the source. */
int check_fit(const struct source *source, const struct target *target, struct error *error);

/* Names the file systems whose UUIDs will be on more than one disk. */
void warn_of_duplicates(struct ctl *ctl, const struct source *source);
