// The node-opcua side of tests.servers.UaServer: one JSON request per line, a dot for each.
const fs = require("fs");
const readline = require("readline");
const ua = require("node-opcua");

const setup = JSON.parse(fs.readFileSync("setup.json"));
const TYPES = { number: "Double", string: "String", boolean: "Boolean" };
const variant = (value) => new ua.Variant({ dataType: TYPES[typeof value] ?? "Null", value });
const store = (name, trustAll) =>
  new ua.OPCUACertificateManager({
    rootFolder: name,
    automaticallyAcceptUnknownCertificate: trustAll,
  });

async function security() {
  const userCertificateManager = store("users", false);
  await userCertificateManager.initialize();
  if (setup.user_certificate) {
    await userCertificateManager.trustCertificate(fs.readFileSync(setup.user_certificate));
  }
  const modes = setup.certificate ? ["Sign", "SignAndEncrypt"] : ["None"];
  const policies = setup.certificate ? ["Basic256Sha256", "Aes256_Sha256_RsaPss"] : ["None"];
  return {
    securityModes: modes.map((mode) => ua.MessageSecurityMode[mode]),
    securityPolicies: policies.map((policy) => ua.SecurityPolicy[policy]),
    certificateFile: setup.certificate,
    privateKeyFile: setup.private_key,
    serverCertificateManager: store("pki", setup.trust_clients ?? true),
    userCertificateManager,
    allowAnonymous: !setup.users && !setup.user_certificate,
    userManager: { isValidUser: (name, password) => setup.users?.[name] === password },
  };
}

async function serve() {
  if (setup.slowest_ms) ua.Subscription.minimumPublishingInterval = setup.slowest_ms;
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: setup.port,
    maxConnectionsPerEndpoint: 200,
    // A killed client's session lingers; and with any other rate, quick changes are merged.
    serverCapabilities: { maxSessions: 200, minSupportedSampleRate: 0, ...setup.limits },
    serverInfo: { applicationUri: "urn:test:server" },
    ...(await security()),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const add = (namespace, parent, name, value) => {
    const node = namespace.addVariable({
      organizedBy: parent,
      nodeId: `s=${name}`,
      browseName: name,
      dataType: "BaseDataType",
      minimumSamplingInterval: 0,
    });
    node.setValueFromSource(variant(value));
    return node;
  };
  for (let number = 0; number < (setup.spacers ?? 0); number++) {
    const spacer = space.registerNamespace(`urn:spacer:${number}`);
    for (const name in setup.nodes) add(spacer, space.rootFolder.objects, name, -999);
  }
  const namespace = space.registerNamespace(setup.uri);
  const folder = namespace.addFolder(space.rootFolder.objects, {
    browseName: "Plant",
    nodeId: "s=Plant",
  });
  const nodes = {};

  function obey(request) {
    for (const name of request.remove ?? []) space.deleteNode(nodes[name]);
    for (const [name, value] of Object.entries(request.nodes ?? {})) {
      nodes[name] = add(namespace, folder, name, value);
    }
    for (const [name, value, time, status] of request.rows ?? []) {
      const stamp = time === null ? undefined : new Date(Math.round(time * 1000));
      nodes[name].setValueFromSource(variant(value), ua.getStatusCodeFromCode(status), stamp);
      // Only now: this historian refuses whatever is older than the initial value.
      if (setup.history && !nodes[name].varHistorian) {
        const historian = new ua.VariableHistorian(nodes[name], { maxOnlineValues: 1e6 });
        space.installHistoricalDataNode(nodes[name], { historian });
      }
    }
    for (const session of request.drop ? Object.values(server.engine._sessions) : []) {
      for (const { id } of session.publishEngine.subscriptions) session.deleteSubscription(id);
    }
  }

  obey(setup);
  await server.start();
  for await (const line of readline.createInterface({ input: process.stdin })) {
    obey(JSON.parse(line));
    fs.writeSync(Number(process.argv[2]), ".");
  }
  process.exit();
}

serve();
