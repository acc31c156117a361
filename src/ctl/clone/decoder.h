/* The standard decompressors, as helpers whose output is the decoded bytes. */
#pragma once

#include "../look/container.h"
#include "helper.h"

/* `input` is borrowed. For a zip archive it must be a file, and the image in it is chosen. */
int decoder_start(struct helper *helper, const struct container *container, int input,
                  struct error *error);
