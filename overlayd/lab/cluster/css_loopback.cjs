// Loaded before Community Solid Server, which has no option for the address that it binds.
const dns = require("node:dns");
const net = require("node:net");

const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (port, ...rest) {
  return listen.call(this, { port: Number(port), host: "127.0.0.1" }, rest.at(-1));
};

// The server fetches its own users' profiles, and not every resolver knows *.localhost.
const lookup = dns.lookup;
dns.lookup = function (host, ...rest) {
  return lookup.call(this, /(^|\.)localhost$/i.test(host) ? "127.0.0.1" : host, ...rest);
};
