// A worker's timer keeps time in a hidden tab, where a page's own may fire only once a minute.
setInterval(() => postMessage(null), 250);
