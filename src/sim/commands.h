/* The commands. Each returns a status, or IN_PROGRESS. */
#pragma once

#include "blocks.h"
#include "controller.h"
#include "request.h"

int run_connect(struct request *request);
int run_property(struct request *request);
int run_authenticate(struct request *request);

int run_identify(struct request *request);
int run_get_log(struct request *request);
int run_get_features(struct request *request);
int run_set_features(struct request *request);
int run_async_event(struct request *request);

int run_read(struct request *request);
int run_write(struct request *request);
int run_compare(struct request *request);
int run_write_zeroes(struct request *request);
int run_flush(struct request *request);
int run_lba_status(struct request *request);
int run_copy(struct request *request);

/* Finds a namespace that I/O may use through the request's controller, or says why not. */
int io_namespace(const struct request *request, uint32_t nsid, struct namespace **out);
/* The same for the place and the tags that the command itself names. */
int io_cursor(const struct request *request, struct cursor *cursor);
int io_check_range(const struct cursor *cursor, uint64_t blocks);
/* What follows the writing of a range: Force Unit Access, and a fault's corruption. */
void io_after_write(const struct request *request, struct namespace *ns, uint64_t blocks);

/* Whether a Copy's destination or any source lies in `nsid` and holds `lba`; see fault.h. */
bool copy_touches(const struct request *request, uint32_t nsid, uint64_t lba);
void copier_start(struct sim *sim);
