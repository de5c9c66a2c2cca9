// The crawl loop on four threads, for two seconds. The "web" is a function: one page in ten
// changes twenty times a second, and the rest never do. The engine has to find that out.

#define _POSIX_C_SOURCE 200809L
#include "check.h"
#include <pthread.h>
#include <time.h>

enum { PAGES = 100, THREADS = 4, BATCH = 16 };

static recrawl_engine *engine;
static double stop_at;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static int lively(uint64_t page) { return page % 10 == 0; }

// Stands for a fetch, and returns a digest of the content.
static uint64_t fetch(uint64_t page) { return lively(page) ? (uint64_t)(now() * 20) : 0; }

static void *work(void *counts) {
    while (now() < stop_at) {
        recrawl_lease leases[BATCH];
        recrawl_crawled results[BATCH];
        size_t count;
        double next_at;
        check(recrawl_next(engine, now(), leases, BATCH, &count, &next_at));
        for (size_t i = 0; i < count; i++) {
            check(recrawl_crawled_init(&results[i], sizeof results[i], &leases[i], RECRAWL_DIGEST));
            results[i].digest = fetch(leases[i].key);
            ((long *)counts)[lively(leases[i].key)]++;
        }
        check(recrawl_report_all(engine, results, count, now(), NULL));

        // Other threads can bring a crawl forward, so never sleep for long.
        double wait = next_at - now();
        if (wait > 0) nanosleep(&(struct timespec){0, (long)(1e9 * (wait < 0.01 ? wait : 0.01))}, NULL);
    }
    return NULL;
}

int main(void) {
    recrawl_settings settings;
    check(recrawl_settings_init(&settings, sizeof settings, 1000));
    settings.burst = 20;
    check(recrawl_engine_new(&settings, NULL, now(), &engine));
    for (uint64_t page = 0; page < PAGES; page++) {
        recrawl_source source;
        check(recrawl_source_init(&source, sizeof source, page));
        check(recrawl_add(engine, &source, now(), NULL));
    }
    check(recrawl_set_refresher(engine, 1));

    pthread_t threads[THREADS];
    long counts[THREADS][2] = {{0}}, still = 0, changing = 0;
    stop_at = now() + 2;
    for (int i = 0; i < THREADS; i++) {
        if (pthread_create(&threads[i], NULL, work, counts[i]) != 0) return 1;
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
        still += counts[i][0];
        changing += counts[i][1];
    }
    printf("recrawl %s: %ld crawls, %.1f of each page that changes and %.1f of each that does not\n",
           recrawl_version(), still + changing, changing / (0.1 * PAGES), still / (0.9 * PAGES));
    recrawl_engine_free(engine);
    return 0;
}
