// One conditional request on libcurl's multi interface, and what its result means to the engine.
#pragma once

#include "options.hpp"
#include "pages.hpp"

#include <curl/curl.h>
#include <recrawl.hpp>

// Dropping a fetch abandons the request, and gives its lease back.
class Fetch {
public:
    Fetch(CURLM *multi, recrawl::Lease lease, Page &page, const Options &options);
    Fetch(const Fetch &) = delete;
    Fetch &operator=(const Fetch &) = delete;
    ~Fetch();

    CURL *handle() const { return easy_.get(); }
    // Reports to the engine, and prints a change or a problem.
    void finish(CURLcode result, recrawl::Time now);

private:
    static std::size_t take_body(char *bytes, std::size_t size, std::size_t count, void *fetch);
    std::string header(const char *name) const;
    recrawl::Seconds retry_after(recrawl::Time now) const;
    void fetched(recrawl::Time now);

    CURLM *multi_;
    recrawl::Lease lease_;
    Page &page_;
    std::uint64_t digest_ = empty_hash;
    std::size_t received_ = 0;
    std::unique_ptr<curl_slist, void (*)(curl_slist *)> headers_{nullptr, curl_slist_free_all};
    std::unique_ptr<CURL, void (*)(CURL *)> easy_{curl_easy_init(), curl_easy_cleanup};
};
