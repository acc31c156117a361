/*
 * Conflicts are looked for only when a job is about to start. It then parks on one job, and looks
 * again when that one has left, so a long queue is not compared pair by pair.
 */
#include "task.h"

/* By the records, since a restored job holds its place before its ends can be opened. */
static bool writes_into(const struct task *writer, const struct task *other, size_t first_place,
                        size_t last_place)
{
    for (size_t leg = 0; leg < task_legs(writer); leg++) {
        const struct stored_end *written = record_leg(writer->record, leg);

        for (size_t i = first_place; i <= last_place; i++) {
            const struct stored_end *place = &other->record->ends[i];

            if (written->identity == place->identity &&
                ranges_meet((struct ranges_side){&writer->ranges, written->base},
                            (struct ranges_side){&other->ranges, place->base}, i == 0))
                return true;
        }
    }
    return false;
}

static bool conflict(const struct task *a, const struct task *b)
{
    return writes_into(a, b, 0, task_legs(b)) || writes_into(b, a, 0, 0);
}

void order_join(struct task *task)
{
    task->ordered = true;
    TAILQ_INSERT_TAIL(&task->jobs->ordered, task, order_entry);
}

void order_arrive(struct task *task)
{
    task->arriving = true;
    TAILQ_INSERT_TAIL(&task->owner->arrivals, task, arrival_entry);
}

bool order_awaits_turn(const struct task *task)
{
    return task->arriving && TAILQ_FIRST(&task->owner->arrivals) != task;
}

void order_end_arrival(struct task *task)
{
    struct task *next = TAILQ_NEXT(task, arrival_entry);

    if (!task->arriving)
        return;
    task->arriving = false;
    TAILQ_REMOVE(&task->owner->arrivals, task, arrival_entry);
    if (next && next == TAILQ_FIRST(&task->owner->arrivals))
        task_poke(next);
}

void order_take_turn(struct task *task)
{
    order_end_arrival(task);
    task->record->order = ++task->jobs->last_order;
    order_join(task);
}

void order_unpark(struct task *task)
{
    if (task->blocker)
        TAILQ_REMOVE(&task->blocker->blocked, task, blocked_entry);
    task->blocker = NULL;
}

void order_leave(struct task *task)
{
    struct task *waiting;

    if (!task->ordered)
        return;
    order_unpark(task);
    TAILQ_REMOVE(&task->jobs->ordered, task, order_entry);
    task->ordered = false;
    while ((waiting = TAILQ_LAST(&task->blocked, task_list))) {
        order_unpark(waiting);
        lane_join(waiting->lane, &waiting->ticket, true);
        runs_admit_soon(task->jobs);
    }
}

struct task *order_find_blocker(const struct task *task)
{
    struct task *previous = task->ordered ? TAILQ_PREV(task, task_list, order_entry)
                                          : TAILQ_LAST(&task->jobs->ordered, task_list);

    for (struct task *earlier = previous; earlier;
         earlier = TAILQ_PREV(earlier, task_list, order_entry)) {
        if (conflict(earlier, task))
            return earlier;
        /* Many copies of one image wait for the same job: the one that writes it. */
        if (earlier == previous && earlier->blocker && conflict(earlier->blocker, task))
            return earlier->blocker;
    }
    return NULL;
}

bool order_park(struct task *task)
{
    if (task->unobstructed)
        return false;
    task->blocker = order_find_blocker(task);
    task->unobstructed = !task->blocker;
    if (task->blocker)
        TAILQ_INSERT_TAIL(&task->blocker->blocked, task, blocked_entry);
    return task->blocker != NULL;
}
