#include "admission.h"

#include "ends.h"
#include "locate.h"
#include "reachd/copy/stream.h"
#include "reservations.h"
#include "sizes.h"

#include <errno.h>

static bool is_new(const struct admission *admission)
{
    return admission->purpose == ADMIT_SUBMIT || admission->purpose == ADMIT_EXPLAIN;
}

static void read_ranges(struct work *work)
{
    struct live_job *live = container_of(work, struct live_job, work);
    struct error error;

    if (journal_read_ranges(live->jobs->store.journal, live->record, &live->ranges, &error) < 0 ||
        journal_read_edits(live->jobs->store.journal, live->record, &error) < 0)
        live_note_failure(live, &error);
}

static int open_ends(struct admission *admission, struct error *error)
{
    struct live_job *live = admission->live;
    struct namespace_window windows[COPY_MAX_DESTINATIONS + 1];

    if (!is_new(admission) && !live->ranges.count) {
        live_offload(live, read_ranges);
        return 0;
    }
    live->generation = live->jobs->generation;

    int result = is_new(admission) ? locate_by_name(live, windows, error)
                                   : locate_by_identity(live, admission->purpose == ADMIT_RESTORE,
                                                        windows, error);

    if (result < 0)
        return result;
    ends_open(live, windows);
    admission->stage = ADMISSION_OPENING;
    return 0;
}

/*
 * A job that wrote the source may have ended since the source was opened. So the earlier jobs are
 * looked at first, and the source is measured after that.
 */
static int inspect_ends(struct admission *admission, struct error *error)
{
    struct live_job *live = admission->live;

    if (!is_new(admission) && locate_check_unchanged(live, error) < 0)
        return -ESTALE;
    if (is_new(admission) && live_charge_streams(live, error) < 0)
        return -EDQUOT;
    ends_record(live);
    live->record->reopened = !is_new(admission);
    admission->source_size = sizes_expect(live);
    if (sizes_are_open(live) && end_can(live->ends[0], END_GROWS))
        sizes_measure(live);
    admission->stage = ADMISSION_MEASURING;
    return 0;
}

/* Nobody waits to hear of a restored job, so it does what it can, and waits for the rest. */
static int check_restorable(const struct live_job *live, const struct ruling *ruling,
                            struct error *error)
{
    enum hold hold = live->record->hold;

    if (ruling->unsure)
        return error_set(error, EAGAIN, "waits for the policy: %s",
                         ruling->decisions[__builtin_ctzll(ruling->unsure)].reason);
    if (!ruling->allowed && ruling_check_allowed(ruling, live, error) < 0)
        return -EACCES;
    if (hold != HOLD_NONE && !(hold == HOLD_REBOOT && ruling->resumes_after_reboot))
        return error_set(error, EAGAIN, "waits to be resumed");
    return 0;
}

static int ask_policy(const struct admission *admission, struct ruling *ruling, struct error *error)
{
    static const char *const occasions[] = {
        [ADMIT_SUBMIT] = "copy",
        [ADMIT_EXPLAIN] = "explain",
        [ADMIT_RESTORE] = "restore",
        [ADMIT_RESUME] = "resume",
    };
    struct live_job *live = admission->live;

    ruling_decide(ruling, live, sizes_asked(live, admission->source_size),
                  occasions[admission->purpose]);
    for (size_t leg = 0; admission->in_full && leg < live_leg_count(live); leg++)
        memcpy(ruling->decisions[leg].reason, ruling->decisions[leg].detail, ERROR_MESSAGE_SIZE);
    return admission->purpose == ADMIT_RESTORE ? check_restorable(live, ruling, error)
                                               : ruling_check_allowed(ruling, live, error);
}

/* The policy comes first, so that a caller who is denied learns nothing else. */
static int check_and_plan(struct admission *admission, struct ruling *ruling, struct error *error)
{
    struct live_job *live = admission->live;
    int result = ask_policy(admission, ruling, error);

    if (result == 0)
        result = sizes_set(live, admission->source_size, error);
    if (result == 0)
        result = reservations_choose(live, ruling, &admission->to_reserve, error);
    if (result < 0)
        return result;
    ruling_plan(ruling, live);
    result = streams_check(&live->spec, ruling->limits.verify, error);
    if (result < 0)
        return result;
    ruling_apply_limits(ruling, live);
    /* An attempt to resume may still fail, and must then leave the legs as they were. */
    if (admission->purpose != ADMIT_RESUME)
        ruling_record(ruling, live);
    return admission->purpose == ADMIT_RESTORE ? 0 : ruling_check_routes(ruling, live, error);
}

/* A job joins the order before it claims, so that a device that hangs holds up no later request. */
static int decide(struct admission *admission, struct error *error)
{
    struct live_job *live = admission->live;
    struct ruling own;

    admission->source_size = MAX(admission->source_size, live->ends[0]->size);

    int result = check_and_plan(admission, admission->ruling ? admission->ruling : &own, error);

    if (!admission->ruling)
        ruling_free(&own);
    if (result < 0)
        return result;
    if (admission->purpose == ADMIT_SUBMIT)
        store_add(&live->jobs->store, live->record);
    /* Other jobs have run since a job failed, so it too goes behind all that are unfinished. */
    if (admission->purpose == ADMIT_SUBMIT || live_is_retry(live))
        order_join(&live->jobs->order, &live->order);
    live_end_arrival(live);
    ends_claim(live);
    reservations_read(live, admission->to_reserve);
    admission->stage = ADMISSION_CLAIMING;
    return 0;
}

/* A new job is saved by its driver, and does not run before that. */
static int record_reservations(struct admission *admission, struct error *error)
{
    struct live_job *live = admission->live;
    int result = reservations_mark(live, admission->to_reserve, error);

    if (result == 0 && admission->to_reserve && !is_new(admission))
        store_save(&live->jobs->store, live->record, SAVE_STATE);
    admission->stage = ADMISSION_RECORDING;
    return result;
}

/* Does what follows the stage whose operations have just ended. */
static int take_step(struct admission *admission, struct error *error)
{
    struct live_job *live = admission->live;

    if (admission->stage == ADMISSION_LOADING)
        return open_ends(admission, error);
    if (admission->stage == ADMISSION_OPENING) {
        if (live_awaits_earlier_arrival(live))
            return 0;
        if (inspect_ends(admission, error) < 0)
            return -error->code;
    }
    if (admission->stage == ADMISSION_MEASURING)
        return live->pending ? 0 : decide(admission, error);
    if (admission->stage == ADMISSION_CLAIMING && record_reservations(admission, error) < 0)
        return -error->code;
    if (admission->to_reserve && store_is_saving(live->record))
        return 0;
    if (admission->to_reserve && live->record->unrecorded)
        return error_set(error, EIO, "the journal cannot be written, so nothing may be reserved");
    live->claimed = true;
    admission->stage = ADMISSION_ADMITTED;
    return 0;
}

void admission_withdraw(struct admission *admission)
{
    live_end_arrival(admission->live);
    ends_release(admission->live);
    admission->stage = ADMISSION_RELEASING;
    live_wake(admission->live);
}

bool admission_advance(struct admission *admission)
{
    struct live_job *live = admission->live;
    struct error error;

    /* A refusal waits until the devices are free again, so that the caller may use them at once. */
    if (admission->stage == ADMISSION_RELEASING) {
        admission->stage = ADMISSION_REFUSED;
        return true;
    }
    if (!live->failure &&
        (jobs_check_open(live->jobs, &error) < 0 || take_step(admission, &error) < 0))
        live_note_failure(live, &error);
    /* A helper thread may be setting `failure` for as long as an operation is pending. */
    if (!live->pending && live->failure)
        admission_withdraw(admission);
    return admission->stage == ADMISSION_ADMITTED;
}
