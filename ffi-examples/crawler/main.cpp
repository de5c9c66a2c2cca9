// A crawler that watches a list of URLs on a budget: a frontier says what to fetch, and libcurl fetches it.

#include "options.hpp"

#include <curl/curl.h>
#include <recrawl.hpp>

#include <csignal>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>

namespace {

constexpr std::size_t most_in_flight = 64, most_bytes = 64 << 20;
volatile std::sig_atomic_t interrupted = 0;

std::vector<recrawl::Page> read_pages(const std::string &path) {
    std::ifstream file(path);
    if (!file) throw std::runtime_error("cannot read " + path);
    std::vector<recrawl::Page> pages;
    for (std::string line, url; std::getline(file, line);) {
        std::istringstream words(line.substr(line.rfind("\xef\xbb\xbf", 0) == 0 ? 3 : 0));
        if (!(words >> url) || url[0] == '#') continue;
        double importance = 1;
        if (!(words >> std::ws).eof() && !(words >> importance)) throw std::runtime_error("not a URL and an importance: " + line);
        pages.emplace_back(url, importance);
    }
    return pages;
}

std::size_t append(char *bytes, std::size_t, std::size_t count, void *text) {
    return static_cast<std::string *>(text)->append(bytes, count).size() <= most_bytes ? count : 0;
}

// One conditional request. Redirects are not followed: no budget or host gap has allowed them.
struct Fetch {
    Fetch(CURLM *owner, const recrawl::Crawl &crawl, const Options &options) : multi(owner), url(crawl.url) {
        if (!easy) throw std::bad_alloc();
        if (!crawl.etag.empty()) conditions = curl_slist_append(conditions, ("If-None-Match: " + crawl.etag).c_str());
        if (!crawl.last_modified.empty()) conditions = curl_slist_append(conditions, ("If-Modified-Since: " + crawl.last_modified).c_str());
        curl_easy_setopt(easy, CURLOPT_URL, url.c_str());
        curl_easy_setopt(easy, CURLOPT_HTTPHEADER, conditions);
        curl_easy_setopt(easy, CURLOPT_USERAGENT, options.agent.c_str());
        curl_easy_setopt(easy, CURLOPT_ACCEPT_ENCODING, "");
        curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, static_cast<long>(options.timeout * 1000));
        // When a reused connection drops, libcurl sends the request again at once, outside the host's gap.
        curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, 1L);
        curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, append);
        curl_easy_setopt(easy, CURLOPT_HEADERDATA, &headers);
        curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, append);
        curl_easy_setopt(easy, CURLOPT_WRITEDATA, &body);
        curl_multi_add_handle(multi, easy);
    }
    Fetch(const Fetch &) = delete;
    ~Fetch() {
        curl_multi_remove_handle(multi, easy);
        curl_easy_cleanup(easy);
        curl_slist_free_all(conditions);
    }

    void report(recrawl::Frontier &frontier, CURLcode result) const {
        long status = 0;
        curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &status);
        // A page that was cut short is a failure, but a refusal counts even if its body never arrives.
        if (result != CURLE_OK && status < 300) status = 0;
        const recrawl_verdict verdict = frontier.report(url, static_cast<std::uint32_t>(status), headers, body);
        if (verdict == RECRAWL_PAGE_CHANGED) std::cout << "changed " << url << std::endl;
        if (status == 0 || status >= 400) std::cerr << url << ": " << (status ? "HTTP " + std::to_string(status) : curl_easy_strerror(result)) << '\n';
    }

    CURLM *multi;
    CURL *easy = curl_easy_init();
    curl_slist *conditions = nullptr;
    std::string url, headers, body;
};

void crawl(const Options &options) {
    recrawl_settings settings = recrawl::settings(options.budget);
    settings.host_gap = options.host_gap;
    settings.host_backoff = options.host_backoff;
    settings.min_interval = options.min_interval;
    settings.lease = 2 * options.timeout + 10;
    // Room for the loop to wake a little late, and no more.
    settings.burst = 2 + options.budget / 100;
    const std::vector<recrawl::Page> pages = read_pages(options.urls);
    recrawl::Frontier frontier(options.state, settings);
    frontier.add(pages);

    const std::unique_ptr<CURLM, CURLMcode (*)(CURLM *)> multi(curl_multi_init(), curl_multi_cleanup);
    std::map<CURL *, std::unique_ptr<Fetch>> fetches;
    curl_waitfd work{frontier.descriptor(), CURL_WAIT_POLLIN, 0};
    const recrawl::Time stop_at = recrawl::Clock::now() + recrawl::Seconds(options.duration);
    while (!interrupted && recrawl::Clock::now() < stop_at) {
        for (const recrawl::Crawl &due : frontier.next(most_in_flight - fetches.size())) {
            auto fetch = std::make_unique<Fetch>(multi.get(), due, options);
            fetches.emplace(fetch->easy, std::move(fetch));
        }
        int count = 0;
        if (const CURLMcode code = curl_multi_perform(multi.get(), &count)) throw std::runtime_error(curl_multi_strerror(code));
        while (const CURLMsg *done = curl_multi_info_read(multi.get(), &count)) {
            fetches.extract(done->easy_handle).mapped()->report(frontier, done->data.result);
        }
        curl_multi_poll(multi.get(), &work, fetches.size() < most_in_flight, 200, nullptr);
    }
    const recrawl_stats stats = frontier.stats();
    frontier.close();
    std::cerr << stats.crawls << " fetches so far, of which " << stats.changed << " found a change\n";
}

} // namespace

int main(int count, char **words) {
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) return 1;
    for (const int signal : {SIGINT, SIGTERM, SIGPIPE}) std::signal(signal, [](int) { interrupted = 1; });
    int status = 0;
    try {
        const Options options = parse_options(count, words);
        if (options.help) std::cout << usage;
        else crawl(options);
    } catch (const std::invalid_argument &error) {
        std::cerr << "error: " << error.what() << "\n\n" << usage;
        status = 2;
    } catch (const std::exception &error) {
        std::cerr << "error: " << error.what() << '\n';
        status = 1;
    }
    curl_global_cleanup();
    return status;
}
