#include "reachd/copy/look.h"

#include "errand.h"
#include "leg/failure.h"

#include <stdlib.h>

struct look {
    struct errand errand;
    void (*done)(void *context, const struct error *error);
    void *context;
};

static void looked(struct errand *errand, const struct io *failed)
{
    struct look *look = container_of(errand, struct look, errand);
    struct error error;

    if (failed) {
        struct failure failure = failure_of(failed);

        failure_describe(&failure, &error);
    }
    look->done(look->context, failed ? &error : NULL);
    free(look);
}

void end_look(struct end *end, uint64_t offset, uint64_t length, uint8_t *into,
              void (*done)(void *context, const struct error *error), void *context)
{
    struct look *look = xcalloc(1, sizeof(*look));

    *look = (struct look){
        {.kind = IO_READ, .end = end, .offset = offset, .length = length, .done = looked},
        done,
        context};
    look->errand.into = into;
    errand_start(&look->errand);
}
