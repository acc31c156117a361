/* A pipe as an end. Its operations work on the window of its pump. */
#pragma once

#include "../end_ops.h"
#include "pump.h"

struct stream_end {
    struct end end;
    struct pump *pump;     /* from the first copy until the end is closed; or NULL */
    int start_error;       /* an errno, if the pump could not be started */
    struct deferred *wake; /* of the copy that uses it, or NULL */
    uint64_t written;      /* a destination has been given all up to here */
    struct io *flush;      /* waits until the pump has sent all up to `flush_to`; or NULL */
    uint64_t flush_to;
};

extern const struct end_ops stream_ops;

/* NULL for an end of another kind. */
static inline struct stream_end *stream_of(struct end *end)
{
    return end_can(end, END_STREAM) ? container_of(end, struct stream_end, end) : NULL;
}

/* Starts the pump for this copy, unless an earlier run of the job has. */
void stream_start(struct stream_end *stream, const struct copy_spec *spec);
