#include "workers.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#define MAX_THREADS 64

TAILQ_HEAD(work_list, work);

struct workers {
    struct ev_loop *ev;
    ev_async finished_signal;
    pthread_t threads[MAX_THREADS];
    size_t thread_count;

    pthread_mutex_t lock; /* guards all below */
    pthread_cond_t has_work;
    struct work_list waiting, finished;
    size_t unfinished;
    bool closing;
};

static void *serve(void *argument)
{
    struct workers *workers = argument;

    pthread_mutex_lock(&workers->lock);
    while (!workers->closing) {
        struct work *work = TAILQ_FIRST(&workers->waiting);

        if (!work) {
            pthread_cond_wait(&workers->has_work, &workers->lock);
            continue;
        }
        TAILQ_REMOVE(&workers->waiting, work, entry);
        pthread_mutex_unlock(&workers->lock);
        work->run(work);
        pthread_mutex_lock(&workers->lock);
        TAILQ_INSERT_TAIL(&workers->finished, work, entry);
        workers->unfinished--;
        ev_async_send(workers->ev, &workers->finished_signal);
    }
    pthread_mutex_unlock(&workers->lock);
    return NULL;
}

static void deliver_finished(struct ev_loop *ev, ev_async *signal, int events)
{
    struct workers *workers = signal->data;
    struct work_list finished = TAILQ_HEAD_INITIALIZER(finished);

    (void)ev, (void)events;
    pthread_mutex_lock(&workers->lock);
    TAILQ_CONCAT(&finished, &workers->finished, entry);
    pthread_mutex_unlock(&workers->lock);
    for (struct work *work = TAILQ_FIRST(&finished), *next; work; work = next) {
        next = TAILQ_NEXT(work, entry);
        work->done(work);
    }
}

/* Signals are the loop's: the thread starts with all of them blocked. */
static void start_thread(struct workers *workers)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pthread_create(&workers->threads[workers->thread_count], NULL, serve, workers) == 0)
        workers->thread_count++;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

struct workers *workers_open(struct ev_loop *ev)
{
    struct workers *workers = xcalloc(1, sizeof(*workers));

    workers->ev = ev;
    pthread_mutex_init(&workers->lock, NULL);
    pthread_cond_init(&workers->has_work, NULL);
    TAILQ_INIT(&workers->waiting);
    TAILQ_INIT(&workers->finished);
    ev_async_init(&workers->finished_signal, deliver_finished);
    workers->finished_signal.data = workers;
    ev_async_start(ev, &workers->finished_signal);
    start_thread(workers);
    if (workers->thread_count)
        return workers;
    workers_close(workers);
    return NULL;
}

void workers_submit(struct workers *workers, struct work *work)
{
    pthread_mutex_lock(&workers->lock);
    TAILQ_INSERT_TAIL(&workers->waiting, work, entry);
    size_t unfinished = ++workers->unfinished;
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_signal(&workers->has_work);
    if (unfinished > workers->thread_count && workers->thread_count < MAX_THREADS)
        start_thread(workers);
}

void workers_close(struct workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    workers->closing = true;
    pthread_cond_broadcast(&workers->has_work);
    pthread_mutex_unlock(&workers->lock);
    for (size_t i = 0; i < workers->thread_count; i++)
        pthread_join(workers->threads[i], NULL);
    ev_async_stop(workers->ev, &workers->finished_signal);
    pthread_cond_destroy(&workers->has_work);
    pthread_mutex_destroy(&workers->lock);
    free(workers);
}
