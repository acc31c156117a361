/*
 * A job from the journal has no ends. Before it moves data again, they are found by identity,
 * compared with what they were, put to the policy and claimed. The steps read from the bottom up.
 */
#include "task.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define MAX_PARTITIONS 256

/* That may take long, and meanwhile anyone may use the destinations. */
static void wait_unclaimed(struct task *task, const char *obstacle)
{
    if (!task->obstacle) {
        record_lapse(task->record);
        life_save(task);
    }
    task_set_text(task, &task->obstacle, obstacle);
}

/* EAGAIN stands for all that may pass by itself. */
static void abandon(struct task *task)
{
    struct record *record = task->record;
    struct store *store = &task->jobs->store;
    const struct error *failure = task->failure;

    if (task->resuming)
        task_refuse_resume(task, failure);
    if (task_is_failed(task)) {
        task_answer(task, NULL);
        task_free(task);
        store_retire(store, record);
        return;
    }
    if (failure->code == EAGAIN)
        wait_unclaimed(task, failure->message);
    else if (!task->resuming && !task->jobs->closed && !job_state_is_final(record->state))
        life_end(task, JOB_FAILED, failure);
    if (task->resuming)
        task->resuming = task->resume_asked = false;
    task_clear_failure(task);
    task_go_to(task, life_tend);
}

static bool gives_up(struct task *task, const struct error *error)
{
    struct error closing;

    if (error)
        task_note_failure(task, error);
    if (jobs_check_open(task->jobs, &closing) < 0)
        task_note_failure(task, &closing);
    if (!task->failure)
        return false;
    order_end_arrival(task);
    task_release_ends(task);
    task_go_to(task, abandon);
    return true;
}

static void revive(struct task *task)
{
    struct record *record = task->record;

    for (size_t leg = 0; leg < task_legs(task); leg++) {
        struct stored_end *place = record_leg(record, leg);

        if (place->state != LEG_FAILED)
            continue;
        place->state = LEG_ACTIVE;
        place->error_code = 0;
        task_set_text(task, &place->error, NULL);
    }
    record->state = JOB_QUEUED;
    life_show(task, JOB_QUEUED);
}

static void go_on(struct task *task)
{
    struct record *record = task->record;

    if (gives_up(task, NULL))
        return;
    task->claimed = task->stale = true;
    task_set_text(task, &task->obstacle, NULL);
    if (task_is_failed(task))
        revive(task);
    if (task->resume_asked && task->resume_to == JOB_CANCELLED)
        life_end(task, JOB_CANCELLED, NULL);
    else if (task->resume_asked)
        record->state = task->resume_to;
    else if (record->hold == HOLD_REBOOT)
        record->state = JOB_QUEUED;
    record->hold = HOLD_NONE;
    task->resuming = task->resume_asked = false;
    if (record->state == JOB_QUEUED)
        life_show(task, JOB_QUEUED);
    task->step = life_tend;
    life_save(task);
}

static int compare_ends(struct task *task, struct error *error)
{
    for (size_t i = 0; i <= task_legs(task); i++) {
        const struct stored_end *place = &task->record->ends[i];
        const struct end *end = task->ends[i];

        if (end->fingerprint && strcmp(end->fingerprint, place->fingerprint) == 0)
            continue;
        return error_set(error, ESTALE,
                         "%s is not what it was when the job was submitted: it was %s since",
                         end->name, end->ns ? "reformatted or replaced" : "changed or replaced");
    }
    return 0;
}

static int check_ruling(struct task *task, struct ruling *ruling, struct error *error)
{
    bool is_hopeless = !ruling->allowed && !ruling->unsure;

    if ((task->resuming || is_hopeless) && ruling_check_allowed(ruling, error) < 0)
        return -EACCES;
    if (ruling->unsure)
        return error_set(error, EAGAIN, "waits for the policy: %s",
                         ruling->decisions[__builtin_ctzll(ruling->unsure)].reason);
    if (!task->resuming && task->record->hold != HOLD_NONE &&
        !(task->record->hold == HOLD_REBOOT && ruling->resumes_after_reboot))
        return error_set(error, EAGAIN, "waits to be resumed");

    int result = copy_check(&task->spec, error);

    if (result < 0)
        return result;
    ruling_plan(ruling, task, NULL);
    if (task->resuming)
        return ruling_check_routes(ruling, task, error);
    ruling_record(ruling, task);
    return 0;
}

static int judge(struct task *task, struct error *error)
{
    struct ruling ruling;
    int result = compare_ends(task, error);

    if (result < 0)
        return result;
    task_record_ends(task);
    task->record->reopened = true;
    ruling_decide(&ruling, task, task->ranges.total, task->resuming ? "resume" : "restore");
    result = check_ruling(task, &ruling, error);
    ruling_free(&ruling);
    return result;
}

static void vet(struct task *task)
{
    struct error error;

    if (gives_up(task, NULL) || order_awaits_turn(task) ||
        gives_up(task, judge(task, &error) < 0 ? &error : NULL))
        return;
    /* Other jobs have run since it failed, so it goes behind all that are unfinished. */
    if (task_is_failed(task))
        order_take_turn(task);
    task_claim_ends(task);
    task->step = go_on;
}

/* Device names and numbers may have changed, so a partition is known by where it starts. */
static bool find_partition(struct topology *topology, const struct nvme_namespace *ns,
                           uint64_t offset, struct namespace_window *out)
{
    char name[JOB_NAME_MAX];
    struct error ignored;

    for (int number = 1; number <= MAX_PARTITIONS; number++) {
        snprintf(name, sizeof(name), "%sp%d", ns->name, number);
        if (topology_resolve(topology, name, out, &ignored) == 0 && out->ns == ns &&
            out->offset == offset)
            return true;
    }
    return false;
}

static int locate(struct task *task, size_t index, struct namespace_window *out,
                  struct error *error)
{
    const struct stored_end *place = &task->record->ends[index];
    struct topology *topology = task->jobs->topology;

    if (place->passed && task->slots[index].fd < 0)
        return error_set(error, EINVAL, "to be resumed, the job needs the file %s again",
                         place->name);
    if (place->passed)
        return 0;
    *out = (struct namespace_window){.ns = topology_find(topology, place->identity)};
    if (out->ns && (!place->base || find_partition(topology, out->ns, place->base, out)))
        return 0;
    if (task->resuming)
        return error_set(error, ENOENT, "%s (%s) is not attached just now", place->name,
                         place->identity);
    return error_set(error, EAGAIN, "waits for %s (%s) to appear", place->name, place->identity);
}

static int check_identifiable(const struct record *record, struct error *error)
{
    for (size_t i = 0; i <= record->job.leg_count; i++) {
        if (!record->ends[i].fingerprint)
            return error_set(error, ENOTSUP,
                             "%s has no unique ID, so the job cannot be resumed: another device "
                             "may have taken its place; submit the job again",
                             record->ends[i].name);
    }
    return 0;
}

static void open_ends(struct task *task)
{
    struct namespace_window windows[COPY_MAX_DESTINATIONS + 1];
    struct error error;
    int result = check_identifiable(task->record, &error);

    task->stale = false;
    for (size_t i = 0; i <= task_legs(task) && result == 0; i++)
        result = locate(task, i, &windows[i], &error);
    if (gives_up(task, result < 0 ? &error : NULL))
        return;
    task_open_ends(task, windows);
    task->step = vet;
}

static void read_ranges(struct work *work)
{
    struct task *task = container_of(work, struct task, work);
    struct error error;

    if (journal_read_ranges(task->jobs->store.journal, task->record, &task->ranges, &error) < 0)
        task_note_failure(task, &error);
}

void restore_begin(struct task *task)
{
    task->resuming = task->resume_asked;
    if (!task->ranges.count)
        task_offload(task, read_ranges);
    task_go_to(task, open_ends);
}

static enum hold hold_after_restart(const struct record *record, enum restart restart)
{
    if (restart == RESTART_JOURNAL_BEHIND || record->hold == HOLD_JOURNAL)
        return HOLD_JOURNAL;
    if (record_count_files(record))
        return HOLD_FILES;
    if (restart == RESTART_SAME_BOOT || record->hold != HOLD_NONE)
        return record->hold;
    return record->state == JOB_PAUSED ? HOLD_CALLER : HOLD_REBOOT;
}

static void set_going(struct task *task)
{
    struct record *record = task->record;
    enum hold hold = hold_after_restart(record, journal_restart(task->jobs->store.journal));
    struct error error;

    if (hold != record->hold) {
        record->hold = hold;
        record->state = record->job.state = JOB_PAUSED;
        record_lapse(record);
        life_save(task);
    }
    task->jobs->totals.in_state[record->job.state]++;
    if (check_identifiable(record, &error) < 0)
        life_end(task, JOB_FAILED, &error);
    order_join(task);
    task_go_to(task, life_tend);
}

static int compare_orders(const void *left, const void *right)
{
    uint64_t a = (*(struct task *const *)left)->record->order;
    uint64_t b = (*(struct task *const *)right)->record->order;

    return COMPARE(a, b);
}

int restore_jobs(struct jobs *jobs, struct error *error)
{
    struct store *store = &jobs->store;
    struct task **tasks = xcalloc(store->count + 1, sizeof(struct task *));
    size_t count = 0;
    int result = 0;

    for (size_t i = 0; i < store->count && result == 0; i++) {
        struct record *record = store->records[i];

        jobs->last_order = MAX(jobs->last_order, record->order);
        if (job_state_is_final(record->state))
            continue;
        tasks[count] = task_new(jobs, record, record->job.range_count);
        result = journal_read_ranges(store->journal, record, &tasks[count++]->ranges, error);
    }
    if (result == 0)
        result = journal_accept(store->journal, error);
    qsort(tasks, count, sizeof(struct task *), compare_orders);
    for (size_t i = 0; i < count; i++)
        (result == 0 ? set_going : task_free)(tasks[i]);
    free(tasks);
    return result;
}
