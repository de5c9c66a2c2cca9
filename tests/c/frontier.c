// The frontier through the C ABI: one page's life, and the conventions.

#define _POSIX_C_SOURCE 200809L
#include <recrawl.h>

#include <assert.h>
#include <math.h>
#include <poll.h>
#include <string.h>

#define OK(call) assert((call) == RECRAWL_OK)

static int32_t report(recrawl_frontier *frontier, const char *url, uint32_t status, const char *headers, const char *body) {
    recrawl_response response = {sizeof response, status, 0, 0, headers, strlen(headers), body, body ? strlen(body) : 0};
    int32_t verdict = 0;
    OK(recrawl_frontier_report(frontier, url, &response, &verdict));
    return verdict;
}

static void count_child(void *user, const char *url) { *(int *)user += strcmp(url, "https://a.example/more.xml") == 0; }

int main(void) {
    recrawl_settings settings;
    recrawl_frontier *frontier, *second;
    recrawl_frontier_options options = {.size = sizeof options, .has_now = 1, .now = 1.7e9};
    OK(recrawl_settings_init(&settings, sizeof settings, 1));
    assert(recrawl_frontier_open("store", NULL, NULL, &frontier) == RECRAWL_ERROR_INVALID);
    OK(recrawl_frontier_open("store", &settings, &options, &frontier));
    assert(recrawl_frontier_open("store", NULL, NULL, &second) == RECRAWL_ERROR_BUSY && strstr(recrawl_last_error(), "in use"));

    recrawl_page pages[2];
    size_t added = 9;
    OK(recrawl_page_init(&pages[0], sizeof pages[0], "HTTPS://A.example:443/#top"));
    OK(recrawl_page_init(&pages[1], sizeof pages[1], "ftp://a.example/"));
    assert(recrawl_frontier_add_all(frontier, pages, 2, &added) == RECRAWL_ERROR_INVALID && strstr(recrawl_last_error(), "ftp:"));
    pages[0].importance = 3;
    OK(recrawl_frontier_add_all(frontier, pages, 1, &added));
    assert(added == 1);

    struct pollfd doorbell = {.events = POLLIN};
    recrawl_crawls *crawls;
    OK(recrawl_frontier_descriptor(frontier, &doorbell.fd));
    assert(poll(&doorbell, 1, 30000) == 1);
    OK(recrawl_frontier_next(frontier, 5, &crawls));
    const recrawl_crawl *crawl = recrawl_crawls_get(crawls, 0);
    assert(strcmp(crawl->url, "https://a.example/") == 0 && !crawl->etag && !recrawl_crawls_get(crawls, 1));
    const char *headers = "HTTP/1.1 100 Continue\r\nLast-Modified: early\r\n\r\nHTTP/1.1 200 OK\r\netag: \"1\"\r\n\r\n";
    assert(report(frontier, crawl->url, 200, headers, "one") == RECRAWL_PAGE_FIRST);
    recrawl_crawls_free(crawls);
    OK(recrawl_frontier_close(frontier));
    assert(recrawl_frontier_flush(frontier) == RECRAWL_ERROR_INVALID && recrawl_frontier_flush(NULL) == RECRAWL_ERROR_NULL);
    recrawl_frontier_free(frontier);

    OK(recrawl_frontier_open("store", NULL, &options, &frontier));
    OK(recrawl_frontier_set_crawl_delay(frontier, "a.example", 60));
    OK(recrawl_frontier_fetch_list(frontier, 3600, &crawls));
    crawl = recrawl_crawls_get(crawls, 0);
    assert(strcmp(crawl->etag, "\"1\"") == 0 && !crawl->last_modified && crawl->at >= 1.7e9 + 60);
    assert(report(frontier, crawl->url, 200, "", "two") == RECRAWL_PAGE_CHANGED);
    assert(report(frontier, crawl->url, 301, "Location: /new", NULL) == RECRAWL_PAGE_MOVED);
    recrawl_crawls_free(crawls);

    const char *index = "<sitemapindex><sitemap><loc>https://a.example/more.xml</loc></sitemap></sitemapindex>", *moved = "https://a.example/new";
    int children = 0;
    recrawl_explanation known = {.size = sizeof known};
    OK(recrawl_frontier_add_sitemap(frontier, index, strlen(index), &children, count_child));
    OK(recrawl_frontier_explain(frontier, moved, &known));
    assert(children == 1 && known.importance == 3 && !isnan(known.last_crawl));
    OK(recrawl_frontier_remove(frontier, &moved, 1));
    assert(recrawl_frontier_explain(frontier, moved, &known) == RECRAWL_ERROR_STALE_SOURCE);
    recrawl_frontier_free(frontier);
    return 0;
}
