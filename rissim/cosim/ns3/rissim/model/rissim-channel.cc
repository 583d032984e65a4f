// The cell's attributes, its slots and its energy. Its packets are in rissim-channel-packets.cc.

#include "rissim-channel.h"

#include "ns3/abort.h"
#include "ns3/boolean.h"
#include "ns3/integer.h"
#include "ns3/mobility-model.h"
#include "ns3/node.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/simulator.h"
#include "ns3/string.h"

#include <iostream>
#include <limits>
#include <sstream>

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(RissimChannel);

TypeId
RissimChannel::GetTypeId()
{
    static TypeId tid =
        TypeId("ns3::RissimChannel")
            .SetParent<Channel>()
            .SetGroupName("Rissim")
            .AddConstructor<RissimChannel>()
            .AddAttribute("Program",
                          "The rissim command.",
                          StringValue("rissim"),
                          MakeStringAccessor(&RissimChannel::m_program),
                          MakeStringChecker())
            .AddAttribute("Scenario",
                          "A built-in scenario, or a TOML file.",
                          StringValue("default"),
                          MakeStringAccessor(&RissimChannel::m_scenario),
                          MakeStringChecker())
            .AddAttribute("Controller",
                          "A controller's name, or file.py:Class. Empty: the scenario's.",
                          StringValue(""),
                          MakeStringAccessor(&RissimChannel::m_controller),
                          MakeStringChecker())
            .AddAttribute("Seed",
                          "Fixes rissim's channels. Negative: from RngSeed and RngRun, or the "
                          "scenario's seed while both of those are 1.",
                          IntegerValue(-1),
                          MakeIntegerAccessor(&RissimChannel::m_seed),
                          MakeIntegerChecker<int64_t>())
            .AddAttribute("Settings",
                          "Changes to the scenario, as key=value;key=value.",
                          StringValue(""),
                          MakeStringAccessor(&RissimChannel::m_settings),
                          MakeStringChecker())
            .AddAttribute("OutputFolder",
                          "Where rissim keeps a run folder. Empty: nowhere.",
                          StringValue(""),
                          MakeStringAccessor(&RissimChannel::m_out),
                          MakeStringChecker())
            .AddAttribute("UplinkDelay",
                          "The delay of the ideal uplink.",
                          TimeValue(MilliSeconds(5)),
                          MakeTimeAccessor(&RissimChannel::m_uplinkDelay),
                          MakeTimeChecker(Seconds(0)))
            .AddAttribute("UseDefaultQueueDisc",
                          "Whether the devices have a NetDeviceQueueInterface from the start, so "
                          "that assigning addresses installs ns-3's default queue disc. If not, a "
                          "device gets one when the program has installed a queue disc on it.",
                          BooleanValue(false),
                          MakeBooleanAccessor(&RissimChannel::m_useDefaultQueueDisc),
                          MakeBooleanChecker())
            .AddTraceSource("StationState",
                            "The station is awake, waking, or in a sleep state.",
                            MakeTraceSourceAccessor(&RissimChannel::m_stationTrace),
                            "ns3::RissimChannel::StationTracedCallback")
            .AddTraceSource("SurfaceState",
                            "A surface is off, waking, on or failed.",
                            MakeTraceSourceAccessor(&RissimChannel::m_surfaceTrace),
                            "ns3::RissimChannel::SurfaceTracedCallback")
            .AddTraceSource("Drop",
                            "A downlink packet was dropped.",
                            MakeTraceSourceAccessor(&RissimChannel::m_dropTrace),
                            "ns3::Packet::TracedCallback");
    return tid;
}

std::vector<std::string>
RissimChannel::GetCommand() const
{
    std::vector<std::string> command{m_program, "serve"};
    if (!m_controller.empty())
    {
        command.push_back("--controller=" + m_controller);
    }
    if (!m_out.empty())
    {
        command.push_back("--out=" + m_out);
    }
    bool settingsHaveSeed = false;
    std::istringstream settings(m_settings + ";traffic.model=packets");
    for (std::string setting; std::getline(settings, setting, ';');)
    {
        if (setting.find_first_not_of(' ') != std::string::npos)
        {
            command.push_back("--set=" + setting);
            std::string key;
            std::istringstream(setting.substr(0, setting.find('='))) >> key;
            settingsHaveSeed |= key == "seed";
        }
    }
    uint64_t rngSeed = RngSeedManager::GetSeed();
    uint64_t rngRun = RngSeedManager::GetRun();
    if (m_seed >= 0)
    {
        command.push_back("--seed=" + std::to_string(m_seed));
    }
    else if (!settingsHaveSeed && (rngSeed != 1 || rngRun != 1))
    {
        // Far above the seeds that scenarios have, so that no run repeats run 1.
        uint64_t seed = ((rngSeed << 32) + rngRun) & std::numeric_limits<int64_t>::max();
        command.push_back("--seed=" + std::to_string(seed));
    }
    command.insert(command.end(), {"--", m_scenario});
    return command;
}

void
RissimChannel::Start()
{
    NS_ABORT_MSG_IF(!m_station || !m_energyModels.empty(), "start a cell once, with its station");
    if (m_useDefaultQueueDisc)
    {
        AddQueueInterface(m_station);
    }
    m_process = std::make_unique<RissimProcess>(GetCommand());

    RissimMessage hello = m_process->Receive("hello");
    NS_ABORT_MSG_IF(hello.GetNumber("protocol") != 1, "rissim speaks another protocol than 1");
    if (const auto& cells = hello.GetTexts("cells").at(0); cells != "1")
    {
        m_process.reset();
        NS_FATAL_ERROR("rissim: the ns-3 module models one cell, but this scenario has "
                       << cells << ". Give it one site with one sector, in [network]");
    }
    m_site = Vector(hello.GetNumber("stations_m", 0), hello.GetNumber("stations_m", 1), 0);
    m_slot = Seconds(hello.GetNumber("slot_s"));
    m_surfaceStates.assign(hello.GetTexts("surfaces_m").size() / 2, "off");
    while (m_energyModels.size() < 2 + m_surfaceStates.size())
    {
        m_energyModels.push_back(CreateObject<RissimEnergyModel>());
    }
    m_nextSlot = Simulator::ScheduleNow(&RissimChannel::PlaySlot, this);
}

std::string
RissimChannel::Finish()
{
    if (m_process)
    {
        m_nextSlot.Cancel();
        m_process->Send(R"({"type":"end"})");
        m_summary = m_process->Receive("summary").GetLine();
        m_process.reset();
        for (auto& model : m_energyModels)
        {
            model->SetPower(0);
        }
    }
    return m_summary;
}

void
RissimChannel::DoDispose()
{
    if (m_process) // the scheduler may be gone, so this is Finish less all that needs one
    {
        m_process->Send(R"({"type":"end"})");
        m_process.reset();
    }
    for (auto& model : m_energyModels)
    {
        model->Dispose();
    }
    m_users.clear();
    m_station = nullptr;
    Channel::DoDispose();
}

void
RissimChannel::PlaySlot()
{
    std::vector<std::size_t> present;
    for (std::size_t user = 0; user < m_users.size(); ++user)
    {
        if (m_users[user].device->IsLinkUp())
        {
            present.push_back(user);
        }
    }
    m_process->Send(Request(present));
    RissimMessage report = m_process->Receive("report");
    m_nextSlot = Simulator::Schedule(m_slot, &RissimChannel::PlaySlot, this);
    const auto& ids = report.GetTexts("user_ids");
    for (std::size_t row = 0; row < ids.size(); ++row)
    {
        Follow(std::stoul(ids[row]), report, row);
    }
    Account(report);
}

std::string
RissimChannel::Request(const std::vector<std::size_t>& present)
{
    auto station = m_station->GetNode()->GetObject<MobilityModel>();
    Vector origin = station ? station->GetPosition() : Vector();
    std::ostringstream request;
    request.precision(15);
    request << R"({"type":"step","users":[)";
    for (std::size_t number : present)
    {
        User& user = m_users[number];
        auto mobility = user.device->GetNode()->GetObject<MobilityModel>();
        NS_ABORT_MSG_IF(!mobility, "node " << user.device->GetNode()->GetId() << " needs mobility");
        Vector place = mobility->GetPosition() - origin + m_site;
        request << (number == present[0] ? "" : ",") << R"({"id":")" << number
                << (user.visit ? "-" + std::to_string(user.visit) : "") << R"(","x_m":)" << place.x
                << R"(,"y_m":)" << place.y << R"(,"speed_mps":)"
                << mobility->GetVelocity().GetLength() << R"(,"offered_bits":)" << user.newBits
                << "}";
        user.newBits = 0;
    }
    return request.str() + "]}";
}

void
RissimChannel::Account(const RissimMessage& report)
{
    double slotS = m_slot.GetSeconds();
    double stationJ = report.GetNumber("energy_bs_j") + report.GetNumber("energy_tx_j");
    m_energyModels[0]->SetPower(stationJ / slotS, m_slot);
    m_energyModels[1]->SetPower(report.GetNumber("energy_users_j") / slotS, m_slot);
    for (uint32_t surface = 0; surface < m_surfaceStates.size(); ++surface)
    {
        double surfaceJ = report.GetNumber("ris_energy_j", surface);
        m_energyModels[2 + surface]->SetPower(surfaceJ / slotS, m_slot);
        if (auto& state = report.GetTexts("ris_state").at(surface); state != m_surfaceStates[surface])
        {
            m_surfaceStates[surface] = state;
            m_surfaceTrace(surface, state);
        }
    }
    if (auto& state = report.GetTexts("bs_state").at(0); state != m_stationState)
    {
        m_stationState = state;
        m_stationTrace(state);
    }
    for (const auto& model : m_energyModels)
    {
        if (!m_hasWarnedOfEnergy && !model->IsSupplied())
        {
            m_hasWarnedOfEnergy = true;
            std::cerr << "rissim: warning: the energy source ran out at "
                      << Simulator::Now().GetSeconds()
                      << " s. The cell goes on working, without drawing from it.\n";
        }
    }
}

Time
RissimChannel::GetSlot() const
{
    return m_slot;
}

RissimChannel::Bytes
RissimChannel::GetBytes() const
{
    return m_bytes;
}

const std::vector<Ptr<RissimEnergyModel>>&
RissimChannel::GetEnergyModels() const
{
    return m_energyModels;
}

std::size_t
RissimChannel::GetNDevices() const
{
    return m_station ? 1 + m_users.size() : 0;
}

Ptr<NetDevice>
RissimChannel::GetDevice(std::size_t i) const
{
    return i ? m_users.at(i - 1).device : m_station;
}

} // namespace ns3
