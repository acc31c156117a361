/* The texts by which a rescue map knows its ends again, also after a reboot or a new cable. */
#pragma once

#include "mapfile.h"
#include "reachd/copy/copy.h"

/* Fills in what only the loop may look at. */
void labels_begin(char *labels[LABEL_COUNT], const struct copy_spec *spec);
/* Fills in the rest. Blocks. */
void labels_complete(char *labels[LABEL_COUNT], const struct copy_spec *spec);
